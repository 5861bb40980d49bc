import { isMisconfiguration } from "../../model/calls/misconfiguration.ts";
import { handlerIdOf } from "../../model/delivery/stored-event.ts";
import type { AlertType } from "../../model/events/families/alerts.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { HOUR_MS } from "../../model/limits.ts";
import { log } from "../../platform/log.ts";
import { type Owner, type Ownership, Records, type Storage, type Tx } from "../core/index.ts";
import type { Configuration } from "../settings/index.ts";
import type { Phase } from "./counters.ts";
import type { NewEvent } from "./publisher.ts";

/** A handler that flaps more often is reported again only if it is still failing when the hour has room. */
const OUTAGES_PER_HOUR = 3;
const LOW_AT = 0.7;
/** Use that hovers around the mark must not raise the alert again and again. */
const AMPLE_AGAIN_AT = 0.6;

/** The alerts that were raised about one handler. This shape is a storage format. */
interface Alerted {
  failing: Phase[];
  outagesAt: number[];
  /** Failed deliveries that no alert has counted yet. */
  failed: number;
  failedAlertAt?: number;
}

type Publish = (tx: Tx, event: NewEvent, handlers: readonly { key: string }[]) => unknown;

const noAlerts = (): Alerted => ({ failing: [], outagesAt: [], failed: 0 });

/** The events that the service publishes into an app about itself, and the rules that keep them few. */
export class Alerts implements Owner {
  readonly owns: Ownership = { kinds: ["handlerAlerts", "storageAlerts"], personalData: "none" };
  readonly #config: Configuration;
  readonly #publish: Publish;
  readonly #handlers: Records<Alerted>;
  readonly #low: Records<true>;

  constructor(storage: Storage, config: Configuration, publishEvent: Publish) {
    this.#config = config;
    this.#publish = publishEvent;
    this.#handlers = new Records(storage, "handlerAlerts");
    this.#low = new Records(storage, "storageAlerts");
  }

  /** An alert is stored even when the backlog is full, which may be what it says. False if nobody is subscribed. */
  raise(tx: Tx, type: AlertType, payload: JsonObject): boolean {
    const nobody = { request_id: null, user_id: null, identity_id: null };
    const context = { timestamp: Math.floor(tx.now / 1000), ...nobody, app: this.#config.current.id };
    const handlers = this.#config.alertSubscribers(type, payload, context);
    if (handlers.length === 0) return false;

    // An ordered handler hears of a recovery after the outage.
    const orderingKey = typeof payload.handler === "string" ? `alerts of ${payload.handler}` : null;
    const content = {
      type,
      payload: JSON.stringify(payload),
      context: JSON.stringify(context),
      sealed: null,
      flags: 0,
    };
    this.#publish(tx, { ...content, orderingKey, subjectId: null, actorId: null }, handlers);
    return true;
  }

  /** Call after each failure of an unhealthy handler. */
  reportFailing(tx: Tx, key: string, phase: Phase, cause: string): void {
    const { failing, outagesAt } = this.#handlers.get(key) ?? noAlerts();
    const recent = outagesAt.filter((at) => at > tx.now - HOUR_MS);
    if (failing.includes(phase) || recent.length >= OUTAGES_PER_HOUR) return;

    const config = this.#config;
    const { mode, on_failure } = config.handler(key) ?? {};
    const isSkipped = mode === "monitor" || (on_failure === "allow" && !isMisconfiguration(cause));
    const blocks_operations = phase === "before" && !isSkipped;
    const heard = this.raise(tx, "authhooks.handler_failing", {
      handler: handlerIdOf(key),
      phase,
      cause,
      blocks_operations,
    });
    // If nobody hears of the outage, it stays unreported for a subscriber that is added while it lasts.
    if (!heard && config.subscribers(config.type("authhooks.handler_recovered", "type")).length === 0) return;
    Object.assign(this.#handlers.edit(tx, key, noAlerts), {
      failing: [...failing, phase],
      outagesAt: [...recent, tx.now],
    });
  }

  reportRecovered(tx: Tx, key: string, phase: Phase): void {
    if (!this.#handlers.get(key)?.failing.includes(phase)) return;
    const alerted = this.#handlers.edit(tx, key, noAlerts);
    alerted.failing = alerted.failing.filter((other) => other !== phase);
    // The alert names no phase, so it waits until both phases are well.
    if (alerted.failing.length === 0) this.raise(tx, "authhooks.handler_recovered", { handler: handlerIdOf(key) });
  }

  /** An alert that fails raises no further alert, or a dead alert handler would feed itself for ever. */
  countFailedDelivery(tx: Tx, key: string, type: string): void {
    if (this.#config.findType(type)?.family !== "alerts") this.#handlers.edit(tx, key, noAlerts).failed++;
  }

  /** Reports each handler's failed deliveries, at most once an hour. */
  reportFailedDeliveries(tx: Tx): void {
    for (const [key, { failed, failedAlertAt = Number.NEGATIVE_INFINITY }] of this.#handlers.entries()) {
      if (failed === 0) {
        if (!this.#config.handler(key)) this.#handlers.delete(tx, key);
      } else if (failedAlertAt + HOUR_MS > tx.now) {
        tx.wakeAt(failedAlertAt + HOUR_MS);
      } else {
        const heard = this.raise(tx, "authhooks.deliveries_failed", { handler: handlerIdOf(key), count: failed });
        Object.assign(this.#handlers.edit(tx, key, noAlerts), { failed: 0, failedAlertAt: heard ? tx.now : undefined });
      }
    }
  }

  /** Raises `authhooks.storage_low` when something reaches 70% of its limit. */
  checkUse(tx: Tx, { what, used, limit }: { what: string; used: number; limit: number }): void {
    if (this.#low.get(what)) {
      if (used < limit * AMPLE_AGAIN_AT) this.#low.delete(tx, what);
      return;
    }
    if (used < limit * LOW_AT) return;
    this.#low.set(tx, what, true);
    this.raise(tx, "authhooks.storage_low", { what, used, limit });
    const app = this.#config.current.id;
    tx.afterCommit(() => log("storage_low", { app, what, used, limit }));
  }
}
