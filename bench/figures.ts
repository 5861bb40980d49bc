export type Figures = Record<string, number | null>;

/** How long a run is. */
export interface Effort {
  rounds: number;
  /** About how long one round lasts. */
  roundSeconds: number;
  /** They share one visit of the cron, as 100 that come 3 s apart really do. Fewer overstate the cost a little. */
  logins: number;
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function percentile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))] ?? Number.NaN;
}

export function median(values: readonly number[]): number {
  return percentile(values, 0.5);
}

/** Progress goes to stderr, so that stdout ends with the figures. */
export function note(text: string): void {
  console.error(text);
}

/**
 * Measures each name once to warm it up, then `rounds` times in turn. The order rotates, so that drift in the
 * machine's speed falls on all alike.
 */
export async function interleave<Name extends string, Result>(
  names: readonly Name[],
  rounds: number,
  measure: (name: Name) => Promise<Result>,
): Promise<Record<Name, Result[]>> {
  const results = Object.fromEntries(names.map((name) => [name, [] as Result[]])) as Record<Name, Result[]>;
  for (const name of names) await measure(name);
  for (let round = 0; round < rounds; round++) {
    const shift = round % names.length;
    for (const name of [...names.slice(shift), ...names.slice(0, shift)]) results[name].push(await measure(name));
  }
  return results;
}
