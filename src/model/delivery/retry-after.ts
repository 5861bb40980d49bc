const DAY = "(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)";
const MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)";
const TIME = "\\d\\d:\\d\\d:\\d\\d";
const IMF_DATE = new RegExp(`^${DAY}, \\d\\d? ${MONTH} \\d{4} ${TIME} (?:GMT|UTC|[+-]\\d{4})$`);
const RFC_850_DATE = new RegExp(`^${DAY}[a-z]+, (\\d\\d)-(${MONTH})-(\\d\\d) (${TIME}) GMT$`);
const ASCTIME_DATE = new RegExp(`^${DAY} ${MONTH} [ \\d]\\d ${TIME} \\d{4}$`);

/** Far past any cutoff, and still a valid date. */
const LONGEST_WAIT_MS = 1e13;

/** `Date.parse` alone reads junk such as "soon 5" as a date, so only HTTP's three forms reach it. */
function parseHttpDate(text: string, nowMs: number): number {
  if (IMF_DATE.test(text)) return Date.parse(text);
  if (ASCTIME_DATE.test(text)) return Date.parse(`${text} GMT`);
  const [, day, month, shortYear, time] = RFC_850_DATE.exec(text) ?? [];
  if (shortYear === undefined) return Number.NaN;
  // A two-digit year is the latest one that is at most 50 years ahead.
  const latest = new Date(nowMs).getUTCFullYear() + 50;
  return Date.parse(`${day} ${month} ${latest - ((latest - Number(shortYear)) % 100)} ${time} GMT`);
}

/** How long a `Retry-After` header asks to wait, or `undefined` if it is missing or junk. */
export function parseRetryAfterMs(header: string | null, nowMs: number): number | undefined {
  const text = header?.trim() ?? "";
  const waitMs = /^\d+(\.\d+)?$/.test(text) ? Math.ceil(Number(text) * 1000) : parseHttpDate(text, nowMs) - nowMs;
  return Number.isNaN(waitMs) ? undefined : Math.min(Math.max(waitMs, 0), LONGEST_WAIT_MS);
}
