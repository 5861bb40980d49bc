/** What a change of configuration does to deliveries that are already open. */
import type { AppConfig, Handler } from "../../config/app-config.ts";
import { probeSoon } from "../../model/delivery/outage.ts";
import type { Delivery, EventState } from "../../model/delivery/stored-event.ts";
import { forgiveStall, stopClock } from "../../model/delivery/traffic.ts";
import { ServiceError } from "../../model/errors.ts";
import { canonicalJson } from "../../model/json/json.ts";
import type { Backlog, Cancellation } from "./backlog.ts";
import { readyAt } from "./readiness.ts";

const STEP = 500;

function covers(cancellation: Cancellation, { seq, type }: EventState): boolean {
  const { afterSeq, throughSeq, types } = cancellation;
  return seq > afterSeq && seq <= throughSeq && (types === null || types.includes(type));
}

export function isCancelled({ cancellations }: Backlog, handler: string, event: EventState): boolean {
  return cancellations.values().some((cancellation) => cancellation.handler === handler && covers(cancellation, event));
}

type Next = Pick<AppConfig, "handlers" | "settings">;

function strandedBy({ schedule, config }: Backlog, handler: Handler, next: Next): [string, number][] {
  const kept = next.handlers.find(({ key }) => key === handler.key);
  return schedule.openByType(handler.key).filter(([type]) => !kept || !config.subscribes(kept, type, next.settings));
}

export function refuseStranding(backlog: Backlog, kept: Handler[], settings = backlog.config.current.settings): void {
  const next = { handlers: kept, settings };
  const handlers = backlog.config.current.handlers.flatMap((handler) => {
    const open_deliveries = strandedBy(backlog, handler, next).reduce((total, [, count]) => total + count, 0);
    return open_deliveries > 0 ? [{ handler: handler.id, open_deliveries }] : [];
  });
  if (handlers.length === 0) return;
  const listed = handlers.map(({ handler, open_deliveries }) => `${open_deliveries} to "${handler}"`).join(", ");
  const message = `This would strand open deliveries (${listed}). Let them finish, or add ?force=true to cancel them.`;
  throw new ServiceError("OpenDeliveries", message, { handlers });
}

/** Call with the new configuration saved. */
export function followConfig(backlog: Backlog, old: AppConfig | undefined, throughSeq: number, now: number): void {
  const { handlers } = backlog.config.current;
  backlog.schedule.storeAll();
  for (const handler of old?.handlers ?? []) {
    const kept = handlers.find(({ key }) => key === handler.key);
    const types = kept ? strandedBy(backlog, handler, backlog.config.current).map(([type]) => type) : null;
    if (types?.length !== 0) {
      backlog.cancellations.set(crypto.randomUUID(), { handler: handler.key, types, afterSeq: 0, throughSeq });
    }
    if (!kept || canonicalJson(kept) === canonicalJson(handler)) continue;
    const traffic = backlog.editTraffic(handler.key);
    // Settled by the old settings, because the new ones may make work look overdue that was only held back.
    forgiveStall(traffic, backlog.config.current.settings.retry, readyAt(backlog, handler), now);
    if (kept.enabled && !handler.enabled) {
      // Results that came in during the pause do not shorten it.
      traffic.servedAt = Math.min(traffic.servedAt, traffic.pausedAt ?? now);
      stopClock(traffic, traffic.pausedAt ?? now, now);
      if (traffic.down) traffic.down.since = now;
    }
    traffic.pausedAt = kept.enabled ? undefined : (traffic.pausedAt ?? now);
    traffic.servedAt = Math.max(traffic.servedAt, now);
    const moved = kept.url !== handler.url || kept.sealedUrl !== handler.sealedUrl;
    if (moved) Object.assign(traffic, { timeouts: 0, hungAt: undefined, slowedUntil: undefined });
    Object.assign(traffic, { gone: undefined, heldUntil: undefined });
    probeSoon(traffic, now);
  }
  for (const { key } of handlers) backlog.stirred.add(key);
}

function changeEach(
  backlog: Backlog,
  handler: string,
  seqs: number[],
  now: number,
  change: (delivery: Delivery, event: EventState) => Delivery | undefined,
): void {
  for (const event of backlog.held.states(seqs).values()) {
    const changed = change(event.deliveries.find((delivery) => delivery.handler === handler) as Delivery, event);
    if (changed) backlog.change(event, [changed], now);
  }
}

/** One bounded step of the work that changes left behind; true if there is more. */
export function tidy(backlog: Backlog, now: number): boolean {
  const { schedule, cancellations, config } = backlog;
  let budget = STEP;
  for (const [id, cancellation] of cancellations.entries()) {
    const { handler, afterSeq, throughSeq } = cancellation;
    const seqs = schedule.seqsAfter(handler, afterSeq, budget).filter((seq) => seq <= throughSeq);
    changeEach(backlog, handler, seqs, now, (delivery, event) =>
      covers(cancellation, event) ? backlog.cancel(delivery) : undefined,
    );
    budget -= seqs.length;
    if (budget === 0) {
      cancellations.set(id, { ...cancellation, afterSeq: seqs.at(-1) as number });
      return true;
    }
    cancellations.delete(id);
    if (!config.handler(handler) && schedule.isEmpty(handler)) schedule.forget(handler);
  }

  for (const { key, enabled, ordered } of config.current.handlers) {
    if (!ordered && schedule.unparkSome(key, "turn", now)) return true;
    const awaitsReplay = ordered && backlog.replays.nextSeqFor(key) !== Number.POSITIVE_INFINITY;
    if (!awaitsReplay && schedule.unparkSome(key, "replay", now)) return true;
    if (enabled) continue;
    const copies = schedule.due(key, ["copy"], Number.MAX_SAFE_INTEGER, STEP, []).map(({ seq }) => seq);
    if (copies.length > 0) changeEach(backlog, key, copies, now, (delivery) => ({ ...delivery, copyDueAt: undefined }));
    if (copies.length === STEP) return true;
  }

  for (const [key, traffic] of backlog.handlerTraffic.entries()) {
    if (traffic.leases.length === 0 && !config.handler(key)) backlog.handlerTraffic.delete(key);
  }
  return false;
}
