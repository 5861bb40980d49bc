const UNITS: [name: string, ms: number][] = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
];

export function formatCount(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(count: number, one: string, many = `${one}s`): string {
  return `${formatCount(count)} ${count === 1 ? one : many}`;
}

export function formatDuration(ms: number): string {
  return ms < 1000 ? `${ms} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function formatTime(iso: string): string {
  return `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`;
}

export function formatMinute(iso: string): string {
  return `${iso.slice(0, 10)} ${iso.slice(11, 16)} UTC`;
}

export function formatBytes(bytes: number): string {
  if (bytes < 1e6) return `${Math.ceil(bytes / 1e3)} kB`;
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}

export function formatDistance(iso: string): string {
  const aheadMs = Date.parse(iso) - Date.now();
  const unit = UNITS.find(([, ms]) => Math.abs(aheadMs) >= ms);
  if (!unit) return "just now";
  const distance = `${Math.floor(Math.abs(aheadMs) / unit[1])} ${unit[0]}`;
  return aheadMs > 0 ? `in ${distance}` : `${distance} ago`;
}

/** Rounded down, so that only a clean record reads 100%. */
export function formatShare(part: number, whole: number): string {
  return whole === 0 ? "–" : `${Math.floor((part * 1000) / whole) / 10}%`;
}

export function sumOf<T>(items: readonly T[], count: (item: T) => number): number {
  return items.reduce((total, item) => total + count(item), 0);
}
