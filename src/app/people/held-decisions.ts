import { MINUTE_MS } from "../../model/limits.ts";
import { type Decision, MAX_DECISIONS_A_MINUTE } from "../../model/people/decision.ts";
import { decisionWithout } from "../../model/people/erase.ts";
import type { People } from "../../model/people/names.ts";
import { sleep } from "../../platform/timers.ts";
import { MAX_SEQ, type SeqRange } from "../../store/keys.ts";
import {
  type Owner,
  type Ownership,
  PAUSE_BETWEEN_STEPS_MS,
  Records,
  type Storage,
  type StorageUse,
  type Tx,
  takePage,
} from "../core/index.ts";
import type { Configuration } from "../settings/index.ts";

const BATCH_DECISIONS = 100;
const BATCH_LENGTH = 500_000;
export const EVERY_DECISION: SeqRange = { first: 0, last: MAX_SEQ };

/** This shape is a storage format. */
interface DecisionCounts {
  minuteStart: number;
  /** In the minute from `minuteStart`. */
  recorded: number;
  /** Characters of the decisions that wait for D1. */
  heldLength: number;
  unrecorded?: { count: number; firstAt: number; lastAt: number };
}

/** Decisions in the object: counted against their limits, and held until D1 has them. */
export class HeldDecisions implements Owner {
  readonly owns: Ownership = {
    tables: ["decisions"],
    kinds: ["decisionCounts"],
    personalData: "in events or decisions",
  };
  readonly #storage: Storage;
  readonly #use: StorageUse;
  readonly #config: Pick<Configuration, "keptSince">;
  readonly #counts: Records<DecisionCounts>;

  constructor(storage: Storage, use: StorageUse, config: Pick<Configuration, "keptSince">) {
    this.#storage = storage;
    this.#use = use;
    this.#config = config;
    this.#counts = new Records(storage, "decisionCounts");
  }

  #editCounts(tx: Tx): DecisionCounts {
    return this.#counts.edit(tx, "tally", () => ({ minuteStart: 0, recorded: 0, heldLength: 0 }));
  }

  /** Whether the app may still have a stored decision, in the object or in D1. */
  get mayBeStored(): boolean {
    return (this.#counts.get("tally")?.minuteStart ?? 0) + MINUTE_MS >= this.#config.keptSince;
  }

  /** How many decisions were only counted. That count goes when the decisions of its time are purged. */
  get unrecorded(): DecisionCounts["unrecorded"] {
    const unrecorded = this.#counts.get("tally")?.unrecorded;
    return unrecorded && unrecorded.lastAt >= this.#config.keptSince ? unrecorded : undefined;
  }

  /**
   * Calls `record` for each decision that is within the limits, and counts the others with the `unrecorded` ones that
   * the Worker has left out. `record` says whether it has stored the decision.
   */
  withinLimits<Item>(
    tx: Tx,
    decisions: readonly Item[],
    unrecorded: number,
    record: (decision: Item) => boolean,
  ): void {
    const counts = this.#editCounts(tx);
    if (Math.abs(tx.now - counts.minuteStart) >= MINUTE_MS) Object.assign(counts, { minuteStart: tx.now, recorded: 0 });
    let passedOver = unrecorded;
    for (const decision of decisions) {
      if (counts.recorded >= MAX_DECISIONS_A_MINUTE || counts.heldLength >= this.#use.limit("decision_bytes"))
        passedOver++;
      else if (record(decision)) counts.recorded++;
    }
    const { count = 0, firstAt = tx.now } = this.unrecorded ?? {};
    if (passedOver > 0) counts.unrecorded = { count: count + passedOver, firstAt, lastAt: tx.now };
  }

  /** False if it was there already. */
  hold(tx: Tx, decision: Decision): boolean {
    const query = "INSERT OR IGNORE INTO decisions (seq, decision) VALUES (?, ?) RETURNING length(decision) AS length";
    const [row] = tx.returning<{ length: number }>(query, decision.seq, JSON.stringify(decision));
    if (!row) return false;
    this.#editCounts(tx).heldLength += row.length;
    this.#use.addRow(tx, "decision_bytes", `decision ${decision.seq}`, row.length);
    tx.wakeAt(tx.now);
    return true;
  }

  release(tx: Tx, decisions: readonly Decision[]): void {
    const query =
      "DELETE FROM decisions WHERE seq IN (SELECT value FROM json_each(?)) RETURNING seq, length(decision) AS length";
    for (const { seq, length } of tx.returning<{ seq: number; length: number }>(
      query,
      JSON.stringify(decisions.map(({ seq }) => seq)),
    )) {
      this.#editCounts(tx).heldLength -= length;
      this.#use.removeRow(tx, "decision_bytes", `decision ${seq}`, length);
    }
  }

  has({ first, last }: SeqRange = EVERY_DECISION): boolean {
    return this.#storage.all("SELECT 1 FROM decisions WHERE seq BETWEEN ? AND ? LIMIT 1", first, last).length > 0;
  }

  find(seq: number): Decision | undefined {
    return this.batch({ first: seq, last: seq })[0];
  }

  /** One step's worth, oldest first. */
  batch({ first, last }: SeqRange): Decision[] {
    const query = `SELECT decision FROM decisions WHERE seq BETWEEN ? AND ? ORDER BY seq LIMIT ${BATCH_DECISIONS}`;
    const rows = this.#storage.all<{ decision: string }>(query, first, last);
    const { items } = takePage(rows, {
      count: BATCH_DECISIONS,
      weight: { of: ({ decision }) => decision.length, most: BATCH_LENGTH },
    });
    return items.map(({ decision }) => JSON.parse(decision) as Decision);
  }

  /** The first address of each held decision about a user. */
  addressesOf(userId: string): string[] {
    const query = `SELECT DISTINCT decision ->> 'email' AS email FROM decisions
      WHERE decision ->> 'subjectId' = ? AND email IS NOT NULL`;
    return this.#storage.all<{ email: string }>(query, userId).map(({ email }) => email);
  }

  /** Takes a person out of the held decisions, a batch at a time. Gives how many were theirs. */
  async erase(person: People): Promise<number> {
    let erased = 0;
    for (let batch = this.batch(EVERY_DECISION); batch.length > 0; ) {
      this.#storage.write((tx) => {
        for (const decision of batch) {
          const rest = decisionWithout(person, decision);
          if (rest === decision) continue;
          this.release(tx, [decision]);
          if (rest) this.hold(tx, rest);
          else erased++;
        }
      });
      await sleep(PAUSE_BETWEEN_STEPS_MS);
      batch = this.batch({ ...EVERY_DECISION, first: (batch.at(-1) as Decision).seq + 1 });
    }
    return erased;
  }
}
