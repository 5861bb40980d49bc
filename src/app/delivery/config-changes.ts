/** What a change of configuration does to deliveries that are already open. */
import type { AppConfig, Handler } from "../../config/app-config.ts";
import { forgiveStall, stopClock } from "../../model/delivery/handler-state.ts";
import { probeSoon } from "../../model/delivery/outage.ts";
import { ServiceError } from "../../model/errors.ts";
import { canonicalJson } from "../../model/json/json.ts";
import type { Tx } from "../core/index.ts";
import type { DeliveryNeeds } from "./parts.ts";
import { type ReadinessNeeds, readyAt } from "./readiness.ts";
import { type TidyNeeds, tidyStep } from "./tidy.ts";

type Next = Pick<AppConfig, "handlers" | "settings">;

/** By type, the handler's open deliveries that it would no longer be subscribed to. */
function strandedBy(
  { schedule, config }: DeliveryNeeds<"schedule" | "config">,
  handler: Handler,
  next: Next,
): [string, number][] {
  const kept = next.handlers.find(({ key }) => key === handler.key);
  return schedule.openByType(handler.key).filter(([type]) => !kept || !config.subscribes(kept, type, next.settings));
}

export function refuseStranding(needs: DeliveryNeeds<"schedule" | "config">, next: Next): void {
  const handlers = needs.config.current.handlers.flatMap((handler) => {
    const open_deliveries = strandedBy(needs, handler, next).reduce((total, [, count]) => total + count, 0);
    return open_deliveries > 0 ? [{ handler: handler.id, open_deliveries }] : [];
  });
  if (handlers.length === 0) return;
  const listed = handlers.map(({ handler, open_deliveries }) => `${open_deliveries} to "${handler}"`).join(", ");
  const message = `This would strand open deliveries (${listed}). Let them finish, or add ?force=true to cancel them.`;
  throw new ServiceError("OpenDeliveries", message, { handlers });
}

function followHandlerChange(tx: Tx, needs: ReadinessNeeds, old: Handler, changed: Handler): void {
  const { now } = tx;
  const state = needs.states.edit(tx, old.key);
  // Judged by the old handler, because the new settings may make work look overdue that was only held back.
  forgiveStall(state, needs.config.current.settings.retry, readyAt(needs, old), now);
  if (changed.enabled && !old.enabled) {
    // Results that came in during the pause do not shorten it.
    state.servedAt = Math.min(state.servedAt, state.pausedAt ?? now);
    stopClock(state, state.pausedAt ?? now, now);
    if (state.down) state.down.since = now;
  }
  state.pausedAt = changed.enabled ? undefined : (state.pausedAt ?? now);
  state.servedAt = Math.max(state.servedAt, now);
  const moved = changed.url !== old.url || changed.sealedUrl !== old.sealedUrl;
  if (moved) Object.assign(state, { timeouts: 0, hungAt: undefined, slowedUntil: undefined });
  Object.assign(state, { gone: undefined, heldUntil: undefined });
  probeSoon(state, now);
}

/** Call in the transaction that has saved the new configuration. */
export function followConfigChange(tx: Tx, needs: TidyNeeds & DeliveryNeeds<"sequence">, old: AppConfig): void {
  const { current } = needs.config;
  for (const handler of old.handlers) {
    const kept = current.handlers.find(({ key }) => key === handler.key);
    const types = kept ? strandedBy(needs, handler, current).map(([type]) => type) : null;
    if (types?.length !== 0) {
      const cancellation = { handler: handler.key, types, afterSeq: 0, throughSeq: needs.sequence.last };
      needs.cancellations.set(tx, crypto.randomUUID(), cancellation);
    }
    if (kept && canonicalJson(kept) !== canonicalJson(handler)) followHandlerChange(tx, needs, handler, kept);
  }
  for (const { key } of current.handlers) needs.dispatcher.markDirty(tx, key);
  // A small change is complete when its request is answered.
  if (tidyStep(tx, needs) === "more") tx.wakeAt(tx.now);
}

/** Has a handler that is held back tried at once, because an operator wants to see it work. */
export function probeNow(tx: Tx, { states, dispatcher }: DeliveryNeeds<"states" | "dispatcher">, key: string): void {
  if (!states.of(key).down) return;
  probeSoon(states.edit(tx, key), tx.now);
  dispatcher.markDirty(tx, key);
}
