/** Decides, by the configuration of this moment, whether a due delivery is sent. */

import type { Handler } from "../../config/app-config.ts";
import type { HandlerState } from "../../model/delivery/handler-state.ts";
import {
  close,
  cutoffAt,
  end,
  giveUpMs,
  holdForRetryAfter,
  type RetryClock,
} from "../../model/delivery/retry-rules.ts";
import {
  type Delivery,
  type EventState,
  FLAGS,
  type StoredEvent,
  type Trigger,
} from "../../model/delivery/stored-event.ts";
import { hasSecretPayload } from "../../model/events/secret-fields.ts";
import { findFormat } from "../../wire/formats/index.ts";
import type { DeliveryNeeds } from "./parts.ts";
import type { ScheduledDelivery } from "./scheduled-delivery.ts";

export type ReviewNeeds = DeliveryNeeds<"config" | "states" | "cancellations" | "backlog">;

export const SECRETS_EXPIRED = "its secret fields have expired (secret_ttl_seconds)";

/** Why an event may never be sent again, to anyone. */
export function whyUnsendable(
  config: ReviewNeeds["config"],
  event: Pick<StoredEvent, "type" | "flags" | "acceptedAt">,
  now: number,
): "erased" | "expired" | undefined {
  if (event.flags & FLAGS.erased) return "erased";
  const lostSecrets = (event.flags & FLAGS.secretsWiped) !== 0 || config.secretsExpireAt(event) <= now;
  return lostSecrets && hasSecretPayload(event) ? "expired" : undefined;
}

/** Whether the handler gets the event again when another handler's delivery is retried. */
export function takesCopies(config: ReviewNeeds["config"], handler: Handler, event: EventState): boolean {
  if (config.current.settings.retry.scope !== "all" || config.isSecret(event)) return false;
  const format = findFormat(handler.format);
  if (!format || format.refusesCopies) return false;
  return handler.enabled && !handler.ordered && config.mayReceive(handler, event);
}

/** If a handler's outage kept a delivery from its first attempt, the delivery's clock runs from when it was held back. */
function withClockOfOutage(
  delivery: Delivery,
  dueAt: number,
  { down }: HandlerState,
  clock: RetryClock,
  now: number,
): Delivery {
  if (!down || delivery.clockStart !== undefined) return delivery;
  const heldSince = Math.max(dueAt, down.since);
  return heldSince + giveUpMs(clock.rules) <= now ? { ...delivery, clockStart: heldSince - clock.stoppedMs } : delivery;
}

/** Gives the delivery as it now is, and the trigger of its attempt if it gets one. */
export function review(
  { config, states, cancellations, backlog }: ReviewNeeds,
  handler: Handler,
  event: StoredEvent,
  { kind, dueAt }: ScheduledDelivery,
  now: number,
): { send?: Trigger; delivery: Delivery } {
  const stored = event.deliveries.find((delivery) => delivery.handler === handler.key) as Delivery;
  const unsendable = whyUnsendable(config, event, now);
  if (unsendable === "expired") return { delivery: end(stored, "failed", SECRETS_EXPIRED) };
  if (unsendable || !config.mayReceive(handler, event) || cancellations.cover(handler.key, event)) {
    return { delivery: backlog.asCancelled(stored) };
  }
  if (kind === "manual") return { send: "manual", delivery: stored };
  if (kind === "copy") {
    const wanted = takesCopies(config, handler, event);
    return wanted ? { send: "copy", delivery: stored } : { delivery: { ...stored, copyDueAt: undefined } };
  }

  const state = states.of(handler.key);
  const clock = { rules: config.current.settings.retry, stoppedMs: state.stoppedMs };
  const delivery = withClockOfOutage(stored, dueAt, state, clock, now);
  if ((delivery.notBefore ?? 0) > now) return { delivery: holdForRetryAfter(delivery, clock, now) };
  // Waiting for one timeout for each delivery would end a backlog hours late. So once a request that started after
  // this delivery's cutoff has hung, the delivery fails without a last attempt of its own.
  if (state.down && cutoffAt(delivery, clock) <= (state.hungAt ?? 0)) return { delivery: close(delivery, "failed") };
  return { send: delivery.replayed ? "replay" : "auto", delivery };
}
