import type { Figures } from "./figures.ts";

/** What was done, and how it went. A name in braces stands for that figure. */
const LEADING_ROWS: [work: string, result: string][] = [
  ["Backlog to one 100 ms handler", "{handler_100ms_per_second}/s of a possible 640"],
  ["  BullMQ at the same concurrency", "{bullmq_100ms_per_second}/s; ours is {handler_100ms_vs_bullmq} of that"],
  ["Backlog to one 300 ms handler", "{handler_300ms_per_second}/s of a possible 213"],
  ["Backlog to one 1 s handler", "{handler_1s_per_second}/s of a possible 64"],
  ["max_per_second: 10", "{paced_per_second}/s; at most {paced_most_in_a_second} in any second"],
  [
    "A healthy handler's longest wait while 2, 8, 50 hang",
    "{wait_beside_2_hanging_ms}, {wait_beside_8_hanging_ms}, {wait_beside_50_hanging_ms} ms",
  ],
  ["  after a timeout of its own, beside 4 dead ones", "{wait_after_own_timeout_ms} ms"],
  [
    "Eight 2 s handlers with backlogs",
    "{eight_handlers_per_second}/s of a possible 256; each had {eight_handlers_least_in_flight} in flight",
  ],
  ["A million logins", "{dollars_per_million_logins} dollars"],
];
const FIGURE = /\{(\w+)\}/g;
const WORK_WIDTH = 54;

/** The leading rows that were measured, then every other figure by its name. */
export function report(figures: Figures): string {
  const namesIn = (result: string): string[] => [...result.matchAll(FIGURE)].map(([, name]) => name as string);
  const leading = LEADING_ROWS.filter(([, result]) =>
    namesIn(result).every((name) => typeof figures[name] === "number"),
  );
  const shown = leading.flatMap(([, result]) => namesIn(result));
  const others = Object.entries(figures).filter(([name]) => !shown.includes(name));
  const tables = [
    leading.map(
      ([work, result]) => work.padEnd(WORK_WIDTH) + result.replace(FIGURE, (_, name: string) => String(figures[name])),
    ),
    others.map(([name, value]) => name.padEnd(WORK_WIDTH) + (value ?? "skipped")),
  ];
  return tables
    .map((lines) => lines.join("\n"))
    .filter(Boolean)
    .join("\n\n");
}
