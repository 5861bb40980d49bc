/** Sends an outbox's rows, wherever they are kept. */
import { messageOf, WebhookError } from "./error.ts";
import { log } from "./log.ts";
import { fromRow, type Sealer, UnreadableRow } from "./outbox-row.ts";

/** A request may make 32 calls over service bindings, retries included, and 50 D1 queries on the free plan. */
const ROWS_PER_CRON = 20;
const ROWS_PER_COMMIT = 5;
const FAILURES_PER_RELAY = 2;

export interface StoredRow {
  id: string | number;
  call: string;
}

/** One app's rows. A row that was set aside is no longer given out; one that is gone already is no error. */
export interface OutboxStore<Row extends StoredRow> {
  /** Subjects with waiting rows. One that has failed goes to the back, so that it cannot keep the others waiting. */
  nextSubjects(limit: number): Promise<string[]>;
  /** In the order of their commits. */
  rowsOf(subject: string, limit: number): Promise<Row[]>;
  remove(row: Row): Promise<unknown>;
  setAside(row: Row, cause: string): Promise<unknown>;
  /** Counts one more failure. */
  postpone(row: Row): Promise<unknown>;
}

/** How many rows a relay sent, set aside for good, and tried in vain. */
export interface Relayed {
  sent: number;
  setAside: number;
  postponed: number;
}

export interface Relay {
  /** Sends the first rows of one subject. It logs what goes wrong, finding the subject included, and never throws. */
  relaySubject(subject: () => string): Promise<Relayed>;
  /** Throws if the store does. */
  relayAll(options?: { limit?: number }): Promise<Relayed>;
}

export function createRelay<Row extends StoredRow>(
  client: { app: string; after(call: never): Promise<unknown> },
  store: OutboxStore<Row>,
  sealer: Sealer | undefined,
): Relay {
  const { app } = client;

  /** Two relays may send one row at once. Its idempotency key makes that harmless. */
  async function send(row: Row): Promise<keyof Relayed> {
    try {
      await client.after((await fromRow(row.call, sealer)) as never);
    } catch (error) {
      const forGood = error instanceof UnreadableRow || (error instanceof WebhookError && error.permanent);
      const cause = messageOf(error);
      log(forGood ? "outbox_row_set_aside" : "outbox_row_postponed", { app, row: row.id, cause });
      await (forGood ? store.setAside(row, cause) : store.postpone(row));
      return forGood ? "setAside" : "postponed";
    }
    await store.remove(row);
    return "sent";
  }

  async function relaySubjects(subjects: string[], limit: number, relayed: Relayed): Promise<void> {
    for (const subject of subjects) {
      const room = limit - relayed.sent - relayed.setAside - relayed.postponed;
      if (room <= 0 || relayed.postponed >= FAILURES_PER_RELAY) return;
      for (const row of await store.rowsOf(subject, room)) {
        const outcome = await send(row);
        relayed[outcome]++;
        if (outcome === "postponed") break;
      }
    }
  }

  return {
    async relaySubject(subject) {
      const relayed = { sent: 0, setAside: 0, postponed: 0 };
      try {
        await relaySubjects([subject()], ROWS_PER_COMMIT, relayed);
      } catch (error) {
        log("outbox_relay_failed", { app, cause: messageOf(error) });
      }
      return relayed;
    },

    async relayAll({ limit = ROWS_PER_CRON } = {}) {
      if (!Number.isInteger(limit) || limit < 1) throw new TypeError("relayAll: limit must be a positive integer.");
      const relayed = { sent: 0, setAside: 0, postponed: 0 };
      await relaySubjects(await store.nextSubjects(limit), limit, relayed);
      return relayed;
    },
  };
}
