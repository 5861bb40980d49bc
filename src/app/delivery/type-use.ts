/** Counts how callers use each event type. The stats work out their `warnings` from these counts. */

import { afterTypeOf, type TypeUse } from "../../config/warnings.ts";
import { DAY_MS, HOUR_MS } from "../../model/limits.ts";
import type { Tx } from "../core/index.ts";
import { addCounters, type Counters } from "./counters.ts";
import type { Counts } from "./counts.ts";

/** In place of a handler's key in the counts. Each counter is named `<use> <type>`. */
const TYPES = "@types";
export const WARNINGS_SPAN_MS = 7 * DAY_MS;

/** Counts a `before()` call (`asked`) or an event of an `after()` call (`sent`). It never causes a write. */
export function countCall(counts: Counts, use: "asked" | "sent", type: string, now: number): void {
  counts.addInPassing(TYPES, `${use} ${type}`, now);
}

/** Counts an event with secret fields that no handler took. */
export function countUntaken(tx: Tx, counts: Counts, type: string): void {
  counts.addCounter(tx, TYPES, `untaken ${type}`);
}

export function readTypeUse(counts: Counts, now: number): { hasCalls: boolean; of(type: string): TypeUse } {
  const buckets = counts.readOne(TYPES, now - WARNINGS_SPAN_MS);
  const totals = buckets.reduce((total: Counters, { counters }) => addCounters(total, counters), {});
  const known = new Map<string, TypeUse>();

  /** An operation's two calls may be counted in neighbouring hours. */
  function countUnasked(type: string): number {
    const sent = `sent ${afterTypeOf(type)}`;
    if (!totals[sent]) return 0;
    const askedAt = Math.max(...buckets.flatMap(({ start, counters }) => (counters[`asked ${type}`] ? [start] : [])));
    const later = buckets.filter(({ start }) => start > askedAt + HOUR_MS);
    return later.reduce((total, { counters }) => total + (counters[sent] ?? 0), 0);
  }

  function of(type: string): TypeUse {
    const use = known.get(type) ?? {
      asked: Boolean(totals[`asked ${type}`]),
      unasked: countUnasked(type),
      untaken: totals[`untaken ${type}`] ?? 0,
    };
    known.set(type, use);
    return use;
  }

  return { hasCalls: buckets.length > 0, of };
}
