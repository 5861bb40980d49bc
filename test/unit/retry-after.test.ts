import * as fc from "fast-check";
import { expect, test } from "vitest";
import { parseRetryAfterMs } from "../../src/model/delivery/retry-after.ts";

const NOW = Date.UTC(2026, 7, 15, 12);
const YEAR_SECONDS = 365 * 86_400;
const options = { seed: 429, numRuns: 500 };

/** The three forms of an HTTP date. */
function httpDates(time) {
  const date = new Date(time);
  const [weekday, day, month, year, clock] = date.toUTCString().replace(",", "").split(" ");
  const longWeekday = date.toLocaleDateString("en", { weekday: "long", timeZone: "UTC" });
  return [
    date.toUTCString(),
    `${longWeekday}, ${day}-${month}-${year.slice(2)} ${clock} GMT`,
    `${weekday} ${month} ${day.replace(/^0/, " ")} ${clock} ${year}`,
  ];
}

test("seconds are read exactly, whatever space is around them", () => {
  const property = fc.property(fc.nat(YEAR_SECONDS), fc.constantFrom("", " ", "\t"), (seconds, space) => {
    expect(parseRetryAfterMs(`${space}${seconds}${space}`, NOW)).toBe(seconds * 1000);
  });
  return fc.assert(property, options);
});

test("a date in each of HTTP's forms is the time until then, and one in the past is no wait", () => {
  const property = fc.property(fc.integer({ min: -45 * YEAR_SECONDS, max: 45 * YEAR_SECONDS }), (seconds) => {
    for (const text of httpDates(NOW + seconds * 1000)) {
      expect(parseRetryAfterMs(text, NOW), text).toBe(Math.max(seconds * 1000, 0));
    }
  });
  return fc.assert(property, options);
});

test("any text is either ignored or a wait that ends at a valid date", () => {
  const header = fc.oneof(fc.string({ unit: "binary" }), fc.stringMatching(/^[0-9]{1,400}$/), fc.double().map(String));
  const property = fc.property(header, (text) => {
    const waitMs = parseRetryAfterMs(text, NOW);
    return waitMs === undefined || (waitMs >= 0 && !Number.isNaN(new Date(NOW + waitMs).getTime()));
  });
  return fc.assert(property, options);
});

test.each([
  null,
  "",
  "soon",
  "soon 5",
  "-5",
  "5s",
  "1e9",
  "0x10",
  "NaN",
  "Infinity",
  "2030-01-01",
  "May 2030",
  "Sat, 99 Aug 2030 12:00:00 GMT",
  "Sat, 15 Aug 2030 25:00:00 GMT",
])("%j is junk", (text) => {
  expect(parseRetryAfterMs(text, NOW)).toBeUndefined();
});

test("a fraction is rounded up, never down", () => {
  expect(parseRetryAfterMs("1.0001", NOW)).toBe(1001);
});
