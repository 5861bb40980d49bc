import type { AuthContext, DBTransactionAdapter } from "better-auth";
import { symmetricDecrypt, symmetricEncrypt } from "better-auth/crypto";
import type { AfterCall } from "../../../model/calls/calls.ts";
import { messageOf } from "../../client/error.ts";
import { log } from "../../client/log.ts";
import { createRelay, type Relay } from "../../client/outbox-relay.ts";
import { type Sealer, toRow } from "../../client/outbox-row.ts";
import type { Client } from "../../client.ts";
import { keepAlive } from "./background.ts";
import { adapterStore, insertRow } from "./outbox-store.ts";

/** How often requests look for rows that another process left behind. */
const SWEEP_EVERY_MS = 30_000;
/** Few, because they count against the limits of an end user's request. */
const ROWS_PER_SWEEP = 5;

/** What `outbox: true` gives one better-auth instance. */
export class OutboxTable {
  readonly #auth: AuthContext;
  readonly #app: string;
  readonly #sealer: Sealer;
  readonly #relay: Relay;
  #nextSweepAt = 0;

  constructor(auth: AuthContext, client: Client) {
    const key = auth.secretConfig;
    this.#auth = auth;
    this.#app = client.app;
    this.#sealer = { seal: (data) => symmetricEncrypt({ key, data }), open: (data) => symmetricDecrypt({ key, data }) };
    this.#relay = createRelay(client, adapterStore(auth.adapter, client.app), this.#sealer);
  }

  /**
   * Gives the subject to relay. A call about no user, such as a new organization, is kept under the subject of the
   * request's `previous` row, or else under the acting user. Its first member then cannot overtake it.
   */
  async store(call: AfterCall, adapter: DBTransactionAdapter, previous: string | undefined): Promise<string> {
    const row = await toRow(call, this.#sealer);
    const borrowed = row.subject === call.idempotency_key ? (previous ?? call.context?.user_id) : undefined;
    return insertRow(adapter, this.#app, { ...row, subject: String(borrowed ?? row.subject) });
  }

  /** Sends the rows just stored under these subjects, one for each, behind any earlier ones. Never throws. */
  async relay(subjects: readonly string[]): Promise<void> {
    for (const subject of new Set(subjects)) {
      let left = subjects.filter((other) => other === subject).length;
      while (left > 0) {
        const { sent, setAside, postponed } = await this.#relay.relaySubject(() => subject);
        left -= sent + setAside;
        // Fewer than none means that earlier rows were waiting, and so others may be.
        if (postponed > 0 || left < 0) this.#nextSweepAt = 0;
        if (postponed > 0) return;
        if (sent + setAside === 0) break;
      }
    }
  }

  relayAll: Relay["relayAll"] = (options) => this.#relay.relayAll(options);

  /**
   * Starts on what was left behind, if some is known of or it is time to look. No answer waits for it. It goes behind
   * the request's own `sending`, whose rows it would otherwise send a second time.
   */
  async sweep(sending: Promise<void> | undefined): Promise<void> {
    if (sending || Date.now() >= this.#nextSweepAt) await keepAlive(this.#auth, this.#sweepAfter(sending));
  }

  async #sweepAfter(sending: Promise<void> | undefined): Promise<void> {
    if (sending) await sending;
    if (Date.now() < this.#nextSweepAt) return;
    this.#nextSweepAt = Date.now() + SWEEP_EVERY_MS;
    await this.relayAll({ limit: ROWS_PER_SWEEP }).then(
      ({ sent, setAside, postponed }) => {
        if (postponed > 0 || sent + setAside === ROWS_PER_SWEEP) this.#nextSweepAt = 0;
      },
      (error) => log("outbox_relay_failed", { app: this.#app, cause: messageOf(error) }),
    );
  }
}
