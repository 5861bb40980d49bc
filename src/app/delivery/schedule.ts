import type { Delivery, EventState } from "../../model/delivery/stored-event.ts";
import { Records, type Storage } from "../storage/storage.ts";
import { type Slot, type SlotKind, slotFor } from "./slot.ts";

/** What a slot of an ordered handler is set aside for: its turn in its key's order, or the end of a replay's walk. */
export type Parking = keyof typeof PARKED;

/** Counts of a handler's rows, kept so that no question needs a scan. */
interface Tally {
  rows: number;
  parked: number;
  /** Those of `parked` that wait for a replay. */
  awaitingReplay?: number;
  open: [type: string, count: number][];
  /** Spares the queries for kinds that have no rows. Version 1 did not count them. */
  kinds?: Partial<Record<SlotKind, number>>;
}

type Counted = Pick<Slot, "kind" | "openType">;

const PARKED = { turn: 1, replay: 2 } as const;
const MAX_RECENT = 10_000;
/** The most events that are looked at again after a restart, beyond those in memory. */
const MAX_MARK_LAG = 2000;
const STEP = 500;

const COLUMNS =
  "seq, band AS kind, due_at AS dueAt, clock_start AS clockStart, ordering_key AS orderingKey, open_type AS openType";
/** Against a list such as ",1,2,". `NOT IN` would build a temporary table for each query. */
const NOT_AMONG = "NOT instr(?, ',' || seq || ',')";

/**
 * An index of what each handler is owed, derived from the events' state. A first attempt gets a row only if it has
 * to wait: rows for each would nearly double what a login writes. Until then its slot is in memory, and after a
 * restart it is derived again from the events past a stored mark.
 */
export class Schedule {
  readonly #storage: Storage;
  readonly #tallies: Records<Tally>;
  readonly #mark: Records<number>;
  readonly #recent = new Map<string, Map<number, Slot>>();
  #recentCount = 0;
  #newestSeq: number;

  constructor(storage: Storage, statesAfter: (seq: number) => Iterable<EventState>) {
    this.#storage = storage;
    this.#tallies = new Records(storage, "tally");
    this.#mark = new Records(storage, "indexed");
    this.#newestSeq = this.#mark.get("seq") ?? 0;
    for (const event of statesAfter(this.#newestSeq)) {
      this.#newestSeq = event.seq;
      for (const delivery of event.deliveries) {
        const slot = slotFor(event, delivery);
        if (slot?.kind === "fresh") this.#insert(delivery.handler, slot);
      }
    }
    this.#advanceMark();
  }

  /** For a delivery of an event that was just accepted. */
  add(event: EventState, delivery: Delivery): void {
    const slots = this.#recent.get(delivery.handler) ?? new Map<number, Slot>();
    this.#recent.set(delivery.handler, slots.set(event.seq, slotFor(event, delivery) as Slot));
    this.#newestSeq = event.seq;
    if (++this.#recentCount > MAX_RECENT) this.storeAll();
  }

  /** Brings the index in line with a delivery's new state. */
  update(event: EventState, delivery: Delivery, now: number): void {
    const { handler } = delivery;
    if (this.#recent.get(handler)?.delete(event.seq)) this.#recentCount--;
    else if (this.#hasRows(handler)) {
      const query = `DELETE FROM schedule WHERE handler = ? AND seq = ?
        RETURNING parked, band AS kind, open_type AS openType`;
      const [row] = this.#storage.all<Counted & { parked: number }>(query, handler, event.seq);
      if (row) this.#count(handler, row, -1);
      if (row?.parked) this.#countParked(handler, row.parked, -1);
    }
    const slot = slotFor(event, delivery);
    if (slot) this.#insert(handler, slot);
    this.unparkNext(handler, event.orderingKey, now);
  }

  #insert(handler: string, { seq, openType, kind, dueAt, clockStart, orderingKey }: Slot): void {
    const query = "INSERT OR IGNORE INTO schedule VALUES (?, ?, ?, ?, 0, ?, ?, ?)";
    const inserted = this.#storage.run(query, handler, seq, openType, kind, dueAt, clockStart, orderingKey);
    if (inserted) this.#count(handler, { kind, openType }, 1);
  }

  #tally(handler: string): Tally {
    return this.#tallies.edit(handler, () => ({ rows: 0, parked: 0, open: [] }));
  }

  #count(handler: string, { kind, openType }: Counted, change: number): void {
    const tally = this.#tally(handler);
    if (tally.rows === 0) tally.kinds = {};
    if (tally.kinds) tally.kinds[kind] = (tally.kinds[kind] ?? 0) + change;
    tally.rows += change;
    if (openType === null) return;
    const count = (tally.open.find(([type]) => type === openType)?.[1] ?? 0) + change;
    tally.open = tally.open.filter(([type]) => type !== openType);
    if (count > 0) tally.open.push([openType, count]);
  }

  #countParked(handler: string, parked: number, change: number): void {
    const tally = this.#tally(handler);
    tally.parked += change;
    if (parked === PARKED.replay) tally.awaitingReplay = (tally.awaitingReplay ?? 0) + change;
  }

  #hasRows(handler: string): boolean {
    return (this.#tallies.get(handler)?.rows ?? 0) > 0;
  }

  /** Turns a handler's slots that were due by `dueBy` into rows. */
  store(handler: string, dueBy = Number.POSITIVE_INFINITY): void {
    const slots = this.#recent.get(handler) ?? new Map<number, Slot>();
    for (const slot of slots.values()) {
      if (slot.dueAt > dueBy) break;
      this.#insert(handler, slot);
      slots.delete(slot.seq);
      this.#recentCount--;
    }
  }

  storeAll(dueBy?: number): void {
    for (const handler of this.#recent.keys()) this.store(handler, dueBy);
    this.#advanceMark();
  }

  #advanceMark(): void {
    const oldest = [...this.#recent.values()].map((slots) => slots.keys().next().value ?? Number.POSITIVE_INFINITY);
    // Less one: `add` may be part way through the newest event's deliveries.
    const mark = Math.min(this.#newestSeq, ...oldest) - 1;
    if (mark - (this.#mark.get("seq") ?? 0) >= MAX_MARK_LAG) this.#mark.set("seq", mark);
  }

  isEmpty(handler: string): boolean {
    return !this.#hasRows(handler) && !this.#recent.get(handler)?.size;
  }

  forget(handler: string): void {
    this.#tallies.delete(handler);
    this.#recent.delete(handler);
  }

  openCount(handler: string): number {
    const stored = this.#tallies.get(handler)?.open.reduce((total, [, count]) => total + count, 0) ?? 0;
    return stored + (this.#recent.get(handler)?.size ?? 0);
  }

  get openTotal(): number {
    let total = this.#recentCount;
    for (const tally of this.#tallies.values()) for (const [, count] of tally.open) total += count;
    return total;
  }

  get awaitingReplay(): number {
    return this.#tallies.values().reduce((total, tally) => total + (tally.awaitingReplay ?? 0), 0);
  }

  openByType(handler: string): [type: string, count: number][] {
    const recent = Map.groupBy(this.#recent.get(handler)?.values() ?? [], (slot) => slot.openType as string);
    const counts = new Map(this.#tallies.get(handler)?.open);
    for (const [type, slots] of recent) counts.set(type, (counts.get(type) ?? 0) + slots.length);
    return [...counts];
  }

  /** The slots of these kinds that are due by `dueBy`, longest waiting first, without those in `skip`. */
  due(handler: string, kinds: readonly SlotKind[], dueBy: number, limit: number, skip: readonly number[]): Slot[] {
    const slots: Slot[] = [];
    const recent = kinds.includes("fresh") ? this.#recent.get(handler) : undefined;
    const counts = this.#tallies.get(handler)?.kinds;
    const stored = this.#hasRows(handler) ? kinds.filter((kind) => !counts || counts[kind]) : [];
    if (!recent?.size && stored.length === 0) return slots;
    const skipped = new Set(skip);
    for (const slot of recent?.values() ?? []) {
      if (slots.length === limit) break;
      if (slot.dueAt <= dueBy && !skipped.has(slot.seq)) slots.push(slot);
    }
    if (stored.length === 0) return slots;
    const query = `SELECT ${COLUMNS} FROM schedule INDEXED BY schedule_due
      WHERE handler = ? AND parked = 0 AND band = ? AND due_at <= ? AND ${NOT_AMONG} ORDER BY due_at LIMIT ?`;
    const others = `,${skip},`;
    for (const kind of stored) slots.push(...this.#storage.all<Slot>(query, handler, kind, dueBy, others, limit));
    return slots.sort((a, b) => a.dueAt - b.dueAt || a.seq - b.seq).slice(0, limit);
  }

  /** When the first slot of these kinds is due; infinity if there is none. */
  earliest(handler: string, kinds: readonly SlotKind[], skip: readonly number[]): number {
    return this.due(handler, kinds, Number.MAX_SAFE_INTEGER, 1, skip)[0]?.dueAt ?? Number.POSITIVE_INFINITY;
  }

  /** Retries by the start of their clock, which is the order of their cutoffs. */
  byClock(handler: string, startedBy: number, limit: number, skip: readonly number[]): Slot[] {
    const query = `SELECT ${COLUMNS} FROM schedule INDEXED BY schedule_clock
      WHERE handler = ? AND parked = 0 AND clock_start <= ? AND ${NOT_AMONG} ORDER BY clock_start LIMIT ?`;
    return this.#storage.all(query, handler, startedBy, `,${skip},`, limit);
  }

  newestFresh(handler: string, dueBy: number): Slot[] {
    const recent = [...(this.#recent.get(handler)?.values() ?? [])].findLast((slot) => slot.dueAt <= dueBy);
    if (recent) return [recent];
    const query = `SELECT ${COLUMNS} FROM schedule INDEXED BY schedule_due
      WHERE handler = ? AND parked = 0 AND band = 'fresh' AND due_at <= ? ORDER BY due_at DESC, seq DESC LIMIT 1`;
    return this.#storage.all(query, handler, dueBy);
  }

  // What follows reads rows only: `store` the handler first.

  seqsAfter(handler: string, seq: number, limit: number): number[] {
    const query = "SELECT seq FROM schedule WHERE handler = ? AND seq > ? ORDER BY seq LIMIT ?";
    return this.#storage.all<{ seq: number }>(query, handler, seq, limit).map((row) => row.seq);
  }

  firstOfKey(handler: string, orderingKey: string): number | undefined {
    const query = `SELECT seq FROM schedule INDEXED BY schedule_order
      WHERE handler = ? AND ordering_key = ? ORDER BY seq LIMIT 1`;
    return this.#storage.all<{ seq: number }>(query, handler, orderingKey)[0]?.seq;
  }

  /** Sets a slot aside, so that no claim has to step over it again. */
  park(handler: string, seq: number, parking: Parking): void {
    this.#storage.run("UPDATE schedule SET parked = ? WHERE handler = ? AND seq = ?", PARKED[parking], handler, seq);
    this.#countParked(handler, PARKED[parking], 1);
  }

  #unpark(handler: string, seqs: readonly number[], parking: Parking, now: number): void {
    const query = `UPDATE schedule SET parked = 0, due_at = max(due_at, ?)
      WHERE handler = ? AND seq IN (SELECT value FROM json_each(?)) AND +parked = ? RETURNING 1`;
    const freed = this.#storage.all(query, now, handler, JSON.stringify(seqs), PARKED[parking]).length;
    if (freed > 0) this.#countParked(handler, PARKED[parking], -freed);
  }

  unparkNext(handler: string, orderingKey: string | null, now: number): void {
    if (orderingKey === null || !this.#tallies.get(handler)?.parked) return;
    const seq = this.firstOfKey(handler, orderingKey);
    if (seq !== undefined) this.#unpark(handler, [seq], "turn", now);
  }

  /** One bounded step of freeing all that was set aside for one reason; true if there is more. */
  unparkSome(handler: string, parking: Parking, now: number): boolean {
    if (!this.#tallies.get(handler)?.parked) return false;
    const query = `SELECT seq FROM schedule INDEXED BY schedule_due WHERE handler = ? AND parked = ? LIMIT ${STEP}`;
    const seqs = this.#storage.all<{ seq: number }>(query, handler, PARKED[parking]).map((row) => row.seq);
    this.#unpark(handler, seqs, parking, now);
    return seqs.length === STEP;
  }
}
