import { REQUESTS_PER_INVOCATION } from "../model/limits.ts";

/** One connection is always left for other work. */
const MAX_ABANDONED = REQUESTS_PER_INVOCATION - 1;
/** So that one database which hangs does not use up the room of the others. */
const MAX_ABANDONED_IN_DATABASE = 3;
/** D1 ends a query after 30 s. One that is still silent after this long is taken to have lost its connection. */
const FORGET_AFTER_MS = 5 * 60_000;

/** The D1 queries that an object has stopped waiting for. Each may still hold one of the object's six connections. */
export class AbandonedQueries {
  readonly #open = new Set<{ database: string; since: number }>();

  add(database: string, query: Promise<unknown>): void {
    const entry = { database, since: Date.now() };
    this.#open.add(entry);
    const forget = (): boolean => this.#open.delete(entry);
    query.then(forget, forget);
  }

  /** Whether another query may be sent to this database. */
  leaveRoomFor(database: string): boolean {
    for (const entry of this.#open) if (Date.now() - entry.since > FORGET_AFTER_MS) this.#open.delete(entry);
    const inDatabase = [...this.#open].filter((entry) => entry.database === database).length;
    return this.#open.size < MAX_ABANDONED && inDatabase < MAX_ABANDONED_IN_DATABASE;
  }
}
