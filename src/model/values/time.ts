// A space stands for the + of an offset, which a query string turns into one.
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+ -]\d\d:?\d\d)?)?$/i;
const UNIX_SECONDS = /^\d{1,11}(\.\d+)?$/;
const YEAR = /^(?:19|2\d)\d\d$/;
const COMPACT_DATE = /^((?:19|2\d)\d\d)(\d\d)(\d\d)$/;
/** As Unix seconds these are in the early 1970s, before every event; `260131` or `31012026` is meant as a date. */
const LIKE_A_DATE = /^(?:\d{6}|\d{8}|(?:19|2\d)\d\d\.\d+)(?:\.\d+)?$/;

/** A time without an offset is UTC. A year or a date means its start. */
export function parseTimeMs(value: string | number): number | undefined {
  const text = String(value).replace(YEAR, "$&-01-01").replace(COMPACT_DATE, "$1-$2-$3");
  if (UNIX_SECONDS.test(text)) return LIKE_A_DATE.test(text) ? undefined : Math.round(Number(text) * 1000);
  const [, date, time = "00:00", zone = "Z"] = ISO_TIME.exec(text) ?? [];
  const day = new Date(`${date}T00:00Z`);
  // `Date` would roll February 30 over into March.
  if (Number.isNaN(day.getTime()) || !day.toISOString().startsWith(date as string)) return undefined;
  const ms = Date.parse(`${date}T${time}${zone.toUpperCase().replace(" ", "+")}`);
  return Number.isNaN(ms) ? undefined : ms;
}

export function isoTime(ms: number): string {
  return new Date(ms).toISOString();
}

/** September 2001. No event is older, and a smaller number is more likely a count of days, hours or seconds ago. */
const EARLIEST_MS = 1e12;

/** `parseTimeMs` for a bound that a person gives. A small number such as 7 would silently mean 1970; only 0 may. */
export function parseBoundMs(value: string | number): number | undefined {
  const ms = parseTimeMs(value);
  if (ms === undefined || ms < 0) return undefined;
  const isSeconds = UNIX_SECONDS.test(String(value)) && !YEAR.test(String(value)) && !COMPACT_DATE.test(String(value));
  return isSeconds && ms > 0 && ms < EARLIEST_MS ? undefined : ms;
}
