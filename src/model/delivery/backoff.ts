export interface Backoff {
  firstMs: number;
  longestMs: number;
  /** How much longer each wait is than the one before. The default is 2. */
  factor?: number;
}

/** How long to wait after this many failures in a row. */
export function backoffMs({ firstMs, longestMs, factor = 2 }: Backoff, failures: number): number {
  return Math.min(firstMs * factor ** (failures - 1), longestMs);
}
