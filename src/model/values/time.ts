// A space stands for the + of an offset, which a query string turns into one.
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+ -]\d\d:?\d\d)?)?$/i;
const UNIX_SECONDS = /^\d{1,11}(\.\d+)?$/;

/** A time without an offset is UTC. */
export function parseTimeMs(value: string | number): number | undefined {
  if (UNIX_SECONDS.test(String(value))) return Math.round(Number(value) * 1000);
  const [, date, time = "00:00", zone = "Z"] = ISO_TIME.exec(String(value)) ?? [];
  const day = new Date(`${date}T00:00Z`);
  // `Date` would roll February 30 over into March.
  if (Number.isNaN(day.getTime()) || !day.toISOString().startsWith(date as string)) return undefined;
  const ms = Date.parse(`${date}T${time}${zone.toUpperCase().replace(" ", "+")}`);
  return Number.isNaN(ms) ? undefined : ms;
}

export function isoTime(ms: number): string {
  return new Date(ms).toISOString();
}
