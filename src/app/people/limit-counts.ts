import { NEVER } from "../../model/limits.ts";
import type { CompiledRule } from "../../model/rules/compile.ts";
import { type Limit, MAX_COUNTED_CALLS } from "../../model/rules/schema.ts";
import type { Job, Owner, Ownership, Storage, Tx } from "../core/index.ts";

const EXPIRY_STEP = 500;

/**
 * One row for each call that has passed a rule's limit. `id` numbers the calls of a rule, and `nth` those of one key,
 * so a check reads two rows however high the limit is.
 */
const TABLE = `CREATE TABLE counted_calls (
    rule TEXT NOT NULL, id INTEGER NOT NULL, key TEXT NOT NULL, nth INTEGER NOT NULL, at INTEGER NOT NULL,
    PRIMARY KEY (rule, id)) WITHOUT ROWID;
  CREATE INDEX counted_calls_key ON counted_calls (rule, key, nth);`;

/** The calls that rules' limits have counted. A key is a keyed hash of an IP address, a mailbox or a domain. */
export class LimitCounts implements Owner {
  // Rows hold only keyed hashes, and expire. An erasure must not give its person a fresh allowance.
  readonly owns: Ownership = { newTables: { counted_calls: TABLE }, personalData: "none" };
  readonly #storage: Storage;

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  #latest(rule: string, key: string): number {
    const query = "SELECT max(nth) AS nth FROM counted_calls WHERE rule = ? AND key = ?";
    return this.#storage.all<{ nth: number | null }>(query, rule, key)[0]?.nth ?? 0;
  }

  /** Whether the key has had `count` calls in the last `seconds`. */
  isUsedUp(rule: string, { count, seconds }: Limit, key: string, now: number): boolean {
    const query = `SELECT 1 FROM counted_calls INDEXED BY counted_calls_key
      WHERE rule = ? AND key = ? AND nth = ? AND at > ?`;
    const nth = this.#latest(rule, key) - count + 1;
    return nth > 0 && this.#storage.all(query, rule, key, nth, now - seconds * 1000).length > 0;
  }

  /** A rule that has counted its most calls forgets its oldest. To refuse instead would let a flood lock everyone out. */
  count(tx: Tx, rule: string, key: string): void {
    const query = "SELECT max(id) AS id FROM counted_calls WHERE rule = ?";
    const id = (this.#storage.all<{ id: number | null }>(query, rule)[0]?.id ?? 0) + 1;
    tx.run("INSERT INTO counted_calls VALUES (?, ?, ?, ?, ?)", rule, id, key, this.#latest(rule, key) + 1, tx.now);
    if (id > MAX_COUNTED_CALLS)
      tx.run("DELETE FROM counted_calls WHERE rule = ? AND id <= ?", rule, id - MAX_COUNTED_CALLS);
  }

  /** While ENCRYPTION_KEY is being changed, a key has two hashes. Its calls go on under the one that they began with. */
  hashInUse(rule: string, [current, previous]: readonly string[]): string {
    return previous !== undefined && this.#latest(rule, previous) > 0 ? previous : (current as string);
  }

  #ruleAfter(rule: string): string | undefined {
    const query = "SELECT rule FROM counted_calls WHERE rule > ? ORDER BY rule LIMIT 1";
    return this.#storage.all<{ rule: string }>(query, rule)[0]?.rule;
  }

  /** Drops the calls that no limit looks back to any more, and those of rules that are gone. One bounded step. */
  #expire(tx: Tx, rules: readonly CompiledRule[]): "more" | "done" {
    let left = EXPIRY_STEP;
    for (let rule = this.#ruleAfter(""); rule !== undefined && left > 0; rule = this.#ruleAfter(rule)) {
      const seconds = rules.find(({ id }) => id === rule)?.limit?.seconds ?? -NEVER;
      const until = Math.min(tx.now - seconds * 1000, Number.MAX_SAFE_INTEGER);
      const query = `DELETE FROM counted_calls WHERE rule = ?1 AND at <= ?2
        AND id < (SELECT min(id) FROM counted_calls WHERE rule = ?1) + ?3 RETURNING id`;
      left -= tx.returning(query, rule, until, left).length;
    }
    return left > 0 ? "done" : "more";
  }

  /** The cron starts it, so that counting a call sets no alarm. */
  expiryJob(rules: readonly CompiledRule[]): Job {
    return {
      name: "limit counts",
      startedBy: "cron",
      step: () => this.#storage.write((tx) => this.#expire(tx, rules)),
    };
  }
}
