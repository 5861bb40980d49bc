import type { AfterCall } from "../../model/calls/calls.ts";
import type { NoCustomEvents } from "../events.ts";
import type { Client } from "./create-client.ts";
import type { Operation } from "./operation.ts";
import { createRelay, type OutboxStore, type Relayed, type StoredRow } from "./outbox-relay.ts";
import { keySealer, subjectOf, toRow } from "./outbox-row.ts";

const INSERT = "INSERT INTO authhooks_outbox (app, subject, call) VALUES (?, ?, ?)";
const WAITING = "FROM authhooks_outbox WHERE app = ? AND refusal IS NULL";
/** A subject that has failed goes to the back, so that it cannot keep the others waiting. */
const NEXT_SUBJECTS = `SELECT subject ${WAITING} GROUP BY subject ORDER BY max(failures), min(id) LIMIT ?`;
const ROWS_OF_SUBJECT = `SELECT id, call ${WAITING} AND subject = ? ORDER BY id LIMIT ?`;
const DELETE = "DELETE FROM authhooks_outbox WHERE id = ?";
const SET_ASIDE = "UPDATE authhooks_outbox SET refusal = ? WHERE id = ?";
const POSTPONE = "UPDATE authhooks_outbox SET failures = failures + 1 WHERE id = ?";

interface Query {
  all(): Promise<{ results: unknown[] }>;
}

/** The part of D1 that the outbox uses. */
interface Database<Statement extends Query> {
  prepare(sql: string): { bind(...values: unknown[]): Statement };
}

/** The table `authhooks_outbox` in the caller's own D1 database. */
export interface Outbox<Statement, Custom = NoCustomEvents, Id = string> {
  /** The statement that stores the operation's AFTER events. Put it in the batch that commits the operation. */
  statement(operation: Operation<Custom, Id>): Promise<Statement>;

  /**
   * Sends the operation's row, if it was committed, behind any earlier rows of the same user. It never throws: what
   * it cannot send is left for `relayAll`.
   */
  relay(operation: Operation<Custom, Id>): Promise<Relayed>;

  /** Sends up to `limit` (20) rows that were left behind. Call it from a cron. Relays may overlap. */
  relayAll(options?: { limit?: number }): Promise<Relayed>;
}

function d1Store(db: Database<Query>, app: string): OutboxStore<StoredRow & { id: number }> {
  async function query<Result>(sql: string, ...values: unknown[]): Promise<Result[]> {
    const statement = db.prepare(sql).bind(...values);
    return (await statement.all()).results as Result[];
  }

  return {
    async nextSubjects(limit) {
      return (await query<{ subject: string }>(NEXT_SUBJECTS, app, limit)).map(({ subject }) => subject);
    },
    rowsOf: (subject, limit) => query(ROWS_OF_SUBJECT, app, subject, limit),
    remove: ({ id }) => query(DELETE, id),
    setAside: ({ id }, cause) => query(SET_ASIDE, cause, id),
    postpone: ({ id }) => query(POSTPONE, id),
  };
}

/**
 * Closes the gap between a commit and `after()`: an operation's events commit with its data, and are relayed from
 * there. Events with a secret field need `encryptionKey`, 32 bytes in base64; it also seals those of your own types,
 * whose `secret_fields` the client cannot know. Create the table in a migration:
 *
 * ```sql
 * CREATE TABLE authhooks_outbox (
 *   id INTEGER PRIMARY KEY AUTOINCREMENT, app TEXT NOT NULL, subject TEXT NOT NULL, call TEXT NOT NULL,
 *   failures INTEGER NOT NULL DEFAULT 0, refusal TEXT, UNIQUE (app, subject, id)
 * );
 * ```
 *
 * @example
 * const outbox = createOutbox(hooks, env.DB);
 * await env.DB.batch([insertUser, await outbox.statement(operation)]);
 * ctx.waitUntil(outbox.relay(operation));
 */
export function createOutbox<Statement extends Query, Custom = NoCustomEvents, Id = string>(
  client: Client<Custom, Id>,
  db: Database<Statement>,
  options: { encryptionKey?: string } = {},
): Outbox<Statement, Custom, Id> {
  const sealer = keySealer(options.encryptionKey);
  const relay = createRelay(client, d1Store(db, client.app), sealer);
  const callOf = (operation: Operation<Custom, Id>): AfterCall => operation.afterCall() as AfterCall;

  return {
    async statement(operation) {
      const call = callOf(operation);
      if (call.events.length === 0) return db.prepare("SELECT 1").bind();
      const row = await toRow(call, sealer);
      return db.prepare(INSERT).bind(client.app, row.subject, row.call);
    },
    relay: (operation) => relay.relaySubject(() => subjectOf(callOf(operation))),
    relayAll: relay.relayAll,
  };
}
