import { NEVER } from "../../model/limits.ts";
import type { ScheduledDelivery } from "./scheduled-delivery.ts";

type BySeq = Map<number, ScheduledDelivery>;

const NONE: ReadonlyMap<number, ScheduledDelivery> = new Map();

function addTo(lists: Map<string, BySeq>, handler: string, scheduled: ScheduledDelivery): void {
  lists.set(handler, (lists.get(handler) ?? (new Map() as BySeq)).set(scheduled.seq, scheduled));
}

/** The first attempts that have no row in the schedule yet. They are in memory only, by handler and in `seq` order. */
export class RecentDeliveries {
  readonly #all = new Map<string, BySeq>();
  readonly #urgent = new Map<string, BySeq>();
  /** Of the newest event that has been looked at. */
  newestSeq: number;

  constructor(newestSeq: number) {
    this.newestSeq = newestSeq;
  }

  add(handler: string, scheduled: ScheduledDelivery): void {
    addTo(this.#all, handler, scheduled);
    if (scheduled.isUrgent) addTo(this.#urgent, handler, scheduled);
  }

  /** False if it was not here. */
  delete(handler: string, seq: number): boolean {
    this.#urgent.get(handler)?.delete(seq);
    return this.#all.get(handler)?.delete(seq) ?? false;
  }

  deleteHandler(handler: string): void {
    this.#all.delete(handler);
    this.#urgent.delete(handler);
  }

  of(handler: string): ReadonlyMap<number, ScheduledDelivery> {
    return this.#all.get(handler) ?? NONE;
  }

  /** Up to `limit` that are due by `dueBy`, without those in `skip`. */
  due(
    handler: string,
    which: "all" | "urgent",
    dueBy: number,
    limit: number,
    skip: readonly number[],
  ): ScheduledDelivery[] {
    const waiting = (which === "all" ? this.#all : this.#urgent).get(handler);
    if (!waiting?.size) return [];
    const found: ScheduledDelivery[] = [];
    const skipped = new Set(skip);
    for (const scheduled of waiting.values()) {
      if (found.length >= limit) break;
      if (scheduled.dueAt <= dueBy && !skipped.has(scheduled.seq)) found.push(scheduled);
    }
    return found;
  }

  get handlers(): Iterable<string> {
    return this.#all.keys();
  }

  get total(): number {
    let total = 0;
    for (const { size } of this.#all.values()) total += size;
    return total;
  }

  /** Infinity if there is none. */
  get oldestSeq(): number {
    return Math.min(...[...this.#all.values()].map((ofHandler) => ofHandler.keys().next().value ?? NEVER));
  }
}
