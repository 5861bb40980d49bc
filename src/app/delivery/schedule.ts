import type { Delivery, EventState } from "../../model/delivery/stored-event.ts";
import { NEVER } from "../../model/limits.ts";
import { type Owner, type Ownership, Records, type Storage, type Tx, takePage } from "../core/index.ts";
import { RecentDeliveries } from "./recent-deliveries.ts";
import { type CountedRow, countRow, type RowCounts } from "./row-counts.ts";
import { type ScheduledDelivery, type ScheduledKind, toScheduled } from "./scheduled-delivery.ts";

/** What a parked delivery of an ordered handler waits for: its turn in its key's order, or the end of a replay. */
export type Parking = keyof typeof PARKED;

const PARKED = { turn: 1, replay: 2 } as const;
/** The most events that are looked at again after a restart, beyond those in memory. */
const MAX_MARK_LAG = 2000;
const MAX_RECENT = 10_000;
const UNPARK_STEP = 200;
const COLUMNS =
  "seq, band AS kind, due_at AS dueAt, clock_start AS clockStart, ordering_key AS orderingKey, open_type AS openType";
/** Against a list such as ",1,2,". `NOT IN` would build a temporary table for each query. */
const NOT_AMONG = "NOT instr(?, ',' || seq || ',')";

/**
 * An index of what each handler is owed, derived from the events' state. A first attempt gets a row only if it has
 * to wait, because rows for all would nearly double what a login writes. Until then it is in memory only, and after a
 * restart it is derived again from the events past a stored mark.
 */
export class Schedule implements Owner {
  readonly owns: Ownership = {
    tables: ["schedule"],
    kinds: ["scheduleCounts", "scheduleMark"],
    personalData: "in events or decisions",
  };
  readonly #storage: Storage;
  readonly #counts: Records<RowCounts>;
  readonly #mark: Records<number>;
  readonly #recent: () => RecentDeliveries;

  constructor(storage: Storage, held: { statesAfter(seq: number): Iterable<EventState> }) {
    this.#storage = storage;
    this.#counts = new Records(storage, "scheduleCounts");
    this.#mark = new Records(storage, "scheduleMark");
    this.#recent = storage.memory(() => {
      const recent = new RecentDeliveries(this.#mark.get("seq") ?? 0);
      for (const event of held.statesAfter(recent.newestSeq)) {
        recent.newestSeq = event.seq;
        for (const delivery of event.deliveries) {
          const scheduled = toScheduled(event, delivery);
          if (scheduled?.kind === "fresh" && !this.#row(delivery.handler, event.seq))
            recent.add(delivery.handler, scheduled);
        }
      }
      return recent;
    });
  }

  #hasRows(handler: string): boolean {
    return (this.#counts.get(handler)?.rows ?? 0) > 0;
  }

  #row(handler: string, seq: number): (ScheduledDelivery & { parked: number }) | undefined {
    if (!this.#hasRows(handler)) return undefined;
    const query = `SELECT ${COLUMNS}, parked FROM schedule WHERE handler = ? AND seq = ?`;
    return this.#storage.all<ScheduledDelivery & { parked: number }>(query, handler, seq)[0];
  }

  /** For an event that was just accepted. */
  add(tx: Tx, event: EventState): void {
    const recent = this.#recent();
    recent.newestSeq = event.seq;
    for (const delivery of event.deliveries)
      recent.add(delivery.handler, toScheduled(event, delivery) as ScheduledDelivery);
    if (recent.total > MAX_RECENT) this.storeAll(tx, NEVER, event.deliveries.length);
  }

  /** Brings the index in line with a delivery's new state. */
  update(tx: Tx, event: EventState, delivery: Delivery): void {
    const { handler } = delivery;
    if (!this.#recent().delete(handler, event.seq) && this.#hasRows(handler)) {
      const query =
        "DELETE FROM schedule WHERE handler = ? AND seq = ? RETURNING parked, band AS kind, open_type AS openType";
      const [row] = tx.returning<CountedRow & { parked: number }>(query, handler, event.seq);
      if (row) countRow(this.#editCounts(tx, handler), { ...row, seq: event.seq }, -1);
      if (row?.parked) this.#countParked(tx, handler, row.parked, -1);
    }
    const scheduled = toScheduled(event, delivery);
    if (scheduled) this.#insert(tx, handler, scheduled);
    this.unparkNext(tx, handler, event.orderingKey);
  }

  #insert(tx: Tx, handler: string, scheduled: ScheduledDelivery): void {
    const { seq, openType, kind, dueAt, clockStart, orderingKey } = scheduled;
    const query = `INSERT OR IGNORE INTO schedule (handler, seq, open_type, band, parked, due_at, clock_start, ordering_key)
      VALUES (?, ?, ?, ?, 0, ?, ?, ?)`;
    const inserted = tx.run(query, handler, seq, openType, kind, dueAt, clockStart, orderingKey);
    if (inserted) countRow(this.#editCounts(tx, handler), scheduled, 1);
  }

  #editCounts(tx: Tx, handler: string): RowCounts {
    return this.#counts.edit(tx, handler, () => ({ rows: 0, parked: 0, open: [] }));
  }

  #countParked(tx: Tx, handler: string, parked: number, change: number): void {
    const counts = this.#editCounts(tx, handler);
    counts.parked += change;
    if (parked === PARKED.replay) counts.awaitingReplay = (counts.awaitingReplay ?? 0) + change;
  }

  /** Gives rows to up to `limit` of a handler's first attempts that were due by `dueBy`. Gives how many got one. */
  store(tx: Tx, handler: string, dueBy = NEVER, limit = Number.POSITIVE_INFINITY): number {
    const { items } = takePage(this.#recent().of(handler).values(), {
      count: limit,
      takes: ({ dueAt }) => dueAt <= dueBy,
    });
    for (const scheduled of items) {
      this.#insert(tx, handler, scheduled);
      this.#recent().delete(handler, scheduled.seq);
    }
    return items.length;
  }

  /** The same for all handlers, with one `limit` for them together. */
  storeAll(tx: Tx, dueBy: number, limit: number): "more" | "done" {
    const recent = this.#recent();
    let left = limit;
    for (const handler of recent.handlers) left -= this.store(tx, handler, dueBy, left);
    const mark = Math.min(recent.newestSeq, recent.oldestSeq) - 1;
    if (mark - (this.#mark.get("seq") ?? 0) >= MAX_MARK_LAG) this.#mark.set(tx, "seq", mark);
    return left === 0 ? "more" : "done";
  }

  isEmpty(handler: string): boolean {
    return !this.#hasRows(handler) && this.#recent().of(handler).size === 0;
  }

  /** For a handler that was removed, and is owed nothing. */
  dropHandler(tx: Tx, handler: string): void {
    this.#counts.delete(tx, handler);
    this.#recent().deleteHandler(handler);
  }

  openCount(handler: string): number {
    const stored = this.#counts.get(handler)?.open.reduce((total, [, count]) => total + count, 0) ?? 0;
    return stored + this.#recent().of(handler).size;
  }

  get openTotal(): number {
    let total = this.#recent().total;
    for (const counts of this.#counts.values()) for (const [, count] of counts.open) total += count;
    return total;
  }

  openByType(handler: string): [type: string, count: number][] {
    const recent = Map.groupBy(this.#recent().of(handler).values(), ({ openType }) => openType as string);
    const counts = new Map(this.#counts.get(handler)?.open);
    for (const [type, { length }] of recent) counts.set(type, (counts.get(type) ?? 0) + length);
    return [...counts];
  }

  /** The deliveries of these kinds that are due by `dueBy`, longest waiting first, without those in `skip`. */
  due(
    handler: string,
    kinds: readonly ScheduledKind[],
    dueBy: number,
    limit: number,
    skip: readonly number[],
  ): ScheduledDelivery[] {
    const found = kinds.includes("fresh") ? this.#recent().due(handler, "all", dueBy, limit, skip) : [];
    const counts = this.#counts.get(handler)?.kinds;
    const stored = this.#hasRows(handler) ? kinds.filter((kind) => !counts || counts[kind]) : [];
    if (stored.length === 0) return found;

    const query = `SELECT ${COLUMNS} FROM schedule INDEXED BY schedule_due
      WHERE handler = ? AND parked = 0 AND band = ? AND due_at <= ? AND ${NOT_AMONG} ORDER BY due_at LIMIT ?`;
    const others = `,${skip},`;
    for (const kind of stored)
      found.push(...this.#storage.all<ScheduledDelivery>(query, handler, kind, dueBy, others, limit));
    return found.sort((a, b) => a.dueAt - b.dueAt || a.seq - b.seq).slice(0, limit);
  }

  /** The same for the urgent deliveries of one kind, oldest event first. */
  dueUrgent(
    handler: string,
    kind: "fresh" | "retry",
    dueBy: number,
    limit: number,
    skip: readonly number[],
  ): ScheduledDelivery[] {
    const recent = kind === "fresh" ? this.#recent().due(handler, "urgent", dueBy, limit, skip) : [];
    const seqs = this.#counts.get(handler)?.urgent;
    if (!seqs?.length) return recent;
    const query = `SELECT ${COLUMNS} FROM schedule WHERE handler = ? AND seq IN (SELECT value FROM json_each(?))
      AND +parked = 0 AND +band = ? AND +due_at <= ? AND ${NOT_AMONG} ORDER BY seq LIMIT ?`;
    const values = [handler, JSON.stringify(seqs), kind, dueBy, `,${skip},`, limit];
    return [...this.#storage.all<ScheduledDelivery>(query, ...values), ...recent].slice(0, limit);
  }

  /** When the first delivery of these kinds is due; infinity if there is none. */
  earliest(handler: string, kinds: readonly ScheduledKind[], skip: readonly number[]): number {
    return this.due(handler, kinds, Number.MAX_SAFE_INTEGER, 1, skip)[0]?.dueAt ?? NEVER;
  }

  /** Retries by the start of their clock, which is the order of their cutoffs. */
  byClock(handler: string, startedBy: number, limit: number, skip: readonly number[]): ScheduledDelivery[] {
    const query = `SELECT ${COLUMNS} FROM schedule INDEXED BY schedule_clock
      WHERE handler = ? AND parked = 0 AND clock_start <= ? AND ${NOT_AMONG} ORDER BY clock_start LIMIT ?`;
    return this.#storage.all(query, handler, startedBy, `,${skip},`, limit);
  }

  newestFresh(handler: string, dueBy: number): ScheduledDelivery[] {
    const recent = [...this.#recent().of(handler).values()].findLast(({ dueAt }) => dueAt <= dueBy);
    if (recent) return [recent];
    const query = `SELECT ${COLUMNS} FROM schedule INDEXED BY schedule_due
      WHERE handler = ? AND parked = 0 AND band = 'fresh' AND due_at <= ? ORDER BY due_at DESC, seq DESC LIMIT 1`;
    return this.#storage.all(query, handler, dueBy);
  }

  /** What the handler is owed for one event, unless that is parked. */
  find(handler: string, seq: number): ScheduledDelivery | undefined {
    const row = this.#row(handler, seq);
    return row?.parked ? undefined : (row ?? this.#recent().of(handler).get(seq));
  }

  /** In `seq` order. */
  seqsAfter(handler: string, seq: number, limit: number): number[] {
    const query = "SELECT seq FROM schedule WHERE handler = ? AND seq > ? ORDER BY seq LIMIT ?";
    const stored = this.#storage.all<{ seq: number }>(query, handler, seq, limit).map((row) => row.seq);
    const recent = [...this.#recent().of(handler).keys()].filter((other) => other > seq).slice(0, limit);
    return [...stored, ...recent].sort((a, b) => a - b).slice(0, limit);
  }

  // The methods for ordered handlers, below, see rows only. Call `store` for the handler first.

  firstOfKey(handler: string, orderingKey: string): number | undefined {
    const query = `SELECT seq FROM schedule INDEXED BY schedule_order
      WHERE handler = ? AND ordering_key = ? ORDER BY seq LIMIT 1`;
    return this.#storage.all<{ seq: number }>(query, handler, orderingKey)[0]?.seq;
  }

  /** Sets a delivery aside, so that no claim has to step over it again. */
  park(tx: Tx, handler: string, seq: number, parking: Parking): void {
    tx.run("UPDATE schedule SET parked = ? WHERE handler = ? AND seq = ?", PARKED[parking], handler, seq);
    this.#countParked(tx, handler, PARKED[parking], 1);
  }

  #unpark(tx: Tx, handler: string, seqs: readonly number[], parking: Parking): void {
    const query = `UPDATE schedule SET parked = 0, due_at = max(due_at, ?)
      WHERE handler = ? AND seq IN (SELECT value FROM json_each(?)) AND +parked = ? RETURNING 1`;
    const freed = tx.returning(query, tx.now, handler, JSON.stringify(seqs), PARKED[parking]).length;
    if (freed > 0) this.#countParked(tx, handler, PARKED[parking], -freed);
  }

  unparkNext(tx: Tx, handler: string, orderingKey: string | null): void {
    if (orderingKey === null || !this.#counts.get(handler)?.parked) return;
    const seq = this.firstOfKey(handler, orderingKey);
    if (seq !== undefined) this.#unpark(tx, handler, [seq], "turn");
  }

  /** One step's worth of the deliveries that are parked for this reason. */
  parked(handler: string, parking: Parking, limit = UNPARK_STEP): number[] {
    if (!this.#counts.get(handler)?.parked) return [];
    const query = "SELECT seq FROM schedule INDEXED BY schedule_due WHERE handler = ? AND parked = ? LIMIT ?";
    return this.#storage.all<{ seq: number }>(query, handler, PARKED[parking], limit).map((row) => row.seq);
  }

  unparkSome(tx: Tx, handler: string, parking: Parking): void {
    this.#unpark(tx, handler, this.parked(handler, parking), parking);
  }
}
