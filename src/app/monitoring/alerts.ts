/** The events that the service publishes into an app about itself, and the rules that keep them few. */
import { isMisconfiguration } from "../../model/calls/misconfiguration.ts";
import { handlerIdOf } from "../../model/delivery/stored-event.ts";
import { findType } from "../../model/events/catalog.ts";
import type { AlertType } from "../../model/events/families/alerts.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { log } from "../../platform/log.ts";
import type { Backlog } from "../delivery/backlog.ts";
import type { AppInstance } from "../instance.ts";
import { Records } from "../storage/storage.ts";
import { HOUR_MS } from "./counts.ts";
import type { Phase } from "./tallies.ts";

/** A handler that flaps more often is reported again only if it is still failing when the hour has room. */
const OUTAGES_PER_HOUR = 3;
const LOW_AT = 0.7;
/** Use that hovers around the mark must not raise it again and again. */
const AMPLE_AGAIN_AT = 0.6;

/** What has been said about one handler. This shape is a storage format. */
interface Said {
  failing: Phase[];
  outagesAt: number[];
  /** Failed deliveries that no alert has counted yet. */
  failed: number;
  failedAlertAt?: number;
}

const nothingSaid = (): Said => ({ failing: [], outagesAt: [], failed: 0 });

export class Alerts {
  readonly #backlog: Backlog;
  readonly #handlers: Records<Said>;
  readonly #low: Records<true>;

  constructor(backlog: Backlog) {
    this.#backlog = backlog;
    this.#handlers = new Records(backlog.storage, "alerted");
    this.#low = new Records(backlog.storage, "low");
  }

  /** Goes in even when the backlog is full, which may be what it says. False if nobody is subscribed. */
  raise(type: AlertType, payload: JsonObject, now: number): boolean {
    const { config, sequence } = this.#backlog;
    const nobody = { request_id: null, user_id: null, identity_id: null };
    const context = { timestamp: Math.floor(now / 1000), ...nobody, app: config.current.id };
    const handlers = config.alertSubscribers(type, payload, context);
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
    this.#backlog.add(sequence.next(), { ...content, orderingKey, subjectId: null, actorId: null }, handlers, now);
    return true;
  }

  /** Call after each failure of an unhealthy handler. */
  noteFailing(key: string, phase: Phase, cause: string, now: number): void {
    const { failing, outagesAt } = this.#handlers.get(key) ?? nothingSaid();
    const recent = outagesAt.filter((at) => at > now - HOUR_MS);
    if (failing.includes(phase) || recent.length >= OUTAGES_PER_HOUR) return;
    const isSkipped = this.#backlog.config.handler(key)?.on_failure === "allow" && !isMisconfiguration(cause);
    const blocks_operations = phase === "before" && !isSkipped;
    const payload = { handler: handlerIdOf(key), phase, cause, blocks_operations };
    const { config } = this.#backlog;
    // With nobody to hear of it, the outage is left for a subscriber that is added while it lasts.
    const heard = this.raise("authhooks.handler_failing", payload, now);
    if (!heard && config.subscribers(config.type("authhooks.handler_recovered", "type")).length === 0) return;
    Object.assign(this.#handlers.edit(key, nothingSaid), { failing: [...failing, phase], outagesAt: [...recent, now] });
  }

  noteRecovered(key: string, phase: Phase, now: number): void {
    if (!this.#handlers.get(key)?.failing.includes(phase)) return;
    const said = this.#handlers.edit(key, nothingSaid);
    said.failing = said.failing.filter((other) => other !== phase);
    // The alert names no phase, so it waits until both are well.
    if (said.failing.length === 0) this.raise("authhooks.handler_recovered", { handler: handlerIdOf(key) }, now);
  }

  /** An alert that fails raises no further one, or a dead alert handler would feed itself for ever. */
  noteFailedDelivery(key: string, type: string): void {
    if (findType(this.#backlog.config.current.settings, type)?.family === "alerts") return;
    this.#handlers.edit(key, nothingSaid).failed++;
  }

  /** Reports the failed deliveries of each handler whose hour is over, and says when to look again. */
  reportFailedDeliveries(now: number): number {
    let nextAt = Number.POSITIVE_INFINITY;
    for (const [key, said] of this.#handlers.entries()) {
      const dueAt = (said.failedAlertAt ?? Number.NEGATIVE_INFINITY) + HOUR_MS;
      if (said.failed > 0 && dueAt > now) nextAt = Math.min(nextAt, dueAt);
      else if (said.failed > 0) {
        const heard = this.raise("authhooks.deliveries_failed", { handler: handlerIdOf(key), count: said.failed }, now);
        Object.assign(this.#handlers.edit(key, nothingSaid), { failed: 0, failedAlertAt: heard ? now : undefined });
      } else if (!this.#backlog.config.handler(key)) this.#handlers.delete(key);
    }
    return nextAt;
  }

  noteUse(what: string, used: number, limit: number, now: number): void {
    if (this.#low.get(what)) {
      if (used < limit * AMPLE_AGAIN_AT) this.#low.delete(what);
      return;
    }
    if (used < limit * LOW_AT) return;
    this.#low.set(what, true);
    this.raise("authhooks.storage_low", { what, used, limit }, now);
    const { storage, config } = this.#backlog;
    storage.afterCommit(() => log("storage_low", { app: config.current.id, what, used, limit }));
  }
}

/** Raises `authhooks.storage_low` when something reaches 70% of its limit. */
export function noteStorageUse(instance: AppInstance, what: string, used: number, limit: number): void {
  instance.transact((backlog, now) => backlog.alerts.noteUse(what, used, limit, now));
}
