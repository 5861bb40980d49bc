import type { AfterCall } from "../../model/calls/calls.ts";
import type { NoCustomEvents } from "../events.ts";
import type { Client } from "./create-client.ts";
import { checkSendable, messageOf, WebhookError } from "./error.ts";
import { log } from "./log.ts";
import { type Operation, userIdOf } from "./operation.ts";
import { createRowCodec, UnreadableRow } from "./outbox-row.ts";

/** A request may make 32 calls over service bindings, retries included, and 50 D1 queries on the free plan. */
const ROWS_PER_CRON = 20;
const ROWS_PER_COMMIT = 5;
const FAILURES_PER_RELAY = 2;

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

interface Row {
  id: number;
  call: string;
}

/** How many rows a relay sent, set aside for good, and tried in vain. */
interface Relayed {
  sent: number;
  setAside: number;
  postponed: number;
}

/** The table `authhooks_outbox` in the caller's own D1 database. */
export interface Outbox<Statement, Custom = NoCustomEvents> {
  /** The statement that stores the operation's AFTER events. Put it in the batch that commits the operation. */
  statement(operation: Operation<Custom>): Promise<Statement>;

  /**
   * Sends the operation's row, if it was committed, behind any earlier rows of the same user. It never throws: what
   * it cannot send is left for `relayAll`.
   */
  relay(operation: Operation<Custom>): Promise<Relayed>;

  /** Sends up to `limit` (20) rows that were left behind. Call it from a cron. Relays may overlap. */
  relayAll(options?: { limit?: number }): Promise<Relayed>;
}

/** The rows of one subject go out in the order of their commits, or an old `user_sync` would get the higher `seq`. */
function subjectOf({ events, idempotency_key }: AfterCall): string {
  const keys = events.map(userIdOf);
  keys.push(...events.map(({ ordering_key, payload }) => ordering_key ?? (payload?.identity_id as string | undefined)));
  return keys.find((key) => typeof key === "string") ?? String(idempotency_key);
}

/**
 * Closes the gap between a commit and `after()`: an operation's events commit with its data, and are relayed from
 * there. Events with a secret field need `encryptionKey`, 32 bytes in base64. Create the table in a migration:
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
export function createOutbox<Statement extends Query, Custom = NoCustomEvents>(
  client: Client<Custom>,
  db: Database<Statement>,
  options: { encryptionKey?: string } = {},
): Outbox<Statement, Custom> {
  const { app } = client;
  const codec = createRowCodec(options.encryptionKey);
  const callOf = (operation: Operation<Custom>): AfterCall => operation.afterCall() as AfterCall;

  async function query<Result>(sql: string, ...values: unknown[]): Promise<Result[]> {
    const statement = db.prepare(sql).bind(...values);
    return (await statement.all()).results as Result[];
  }

  /** Two relays may send one row at once. Its idempotency key makes that harmless. */
  async function send({ id, call }: Row): Promise<keyof Relayed> {
    try {
      await client.after((await codec.read(call)) as never);
    } catch (error) {
      const forGood = error instanceof UnreadableRow || (error instanceof WebhookError && error.permanent);
      const cause = messageOf(error);
      log(forGood ? "outbox_row_set_aside" : "outbox_row_postponed", { app, row: id, cause });
      await (forGood ? query(SET_ASIDE, cause, id) : query(POSTPONE, id));
      return forGood ? "setAside" : "postponed";
    }
    await query(DELETE, id);
    return "sent";
  }

  async function relaySubjects(subjects: string[], limit: number, relayed: Relayed): Promise<void> {
    for (const subject of subjects) {
      const room = limit - relayed.sent - relayed.setAside - relayed.postponed;
      if (room <= 0 || relayed.postponed >= FAILURES_PER_RELAY) return;
      for (const row of await query<Row>(ROWS_OF_SUBJECT, app, subject, room)) {
        const outcome = await send(row);
        relayed[outcome]++;
        if (outcome === "postponed") break;
      }
    }
  }

  return {
    async statement(operation) {
      const call = callOf(operation);
      if (call.events.length === 0) return db.prepare("SELECT 1").bind();
      checkSendable(call);
      return db.prepare(INSERT).bind(app, subjectOf(call), await codec.write(call));
    },

    async relay(operation) {
      const relayed = { sent: 0, setAside: 0, postponed: 0 };
      try {
        await relaySubjects([subjectOf(callOf(operation))], ROWS_PER_COMMIT, relayed);
      } catch (error) {
        log("outbox_relay_failed", { app, cause: messageOf(error) });
      }
      return relayed;
    },

    async relayAll({ limit = ROWS_PER_CRON } = {}) {
      if (!Number.isInteger(limit) || limit < 1) throw new TypeError("relayAll: limit must be a positive integer.");
      const relayed = { sent: 0, setAside: 0, postponed: 0 };
      const rows = await query<{ subject: string }>(NEXT_SUBJECTS, app, limit);
      const subjects = rows.map(({ subject }) => subject);
      await relaySubjects(subjects, limit, relayed);
      return relayed;
    },
  };
}
