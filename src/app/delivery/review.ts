/** Decides, by the configuration of this moment, whether a due delivery is sent. */
import type { Handler } from "../../config/app-config.ts";
import {
  close,
  cutoffAt,
  end,
  giveUpMs,
  holdForRetryAfter,
  type RetryClock,
} from "../../model/delivery/retry-rules.ts";
import { type Delivery, FLAGS, type StoredEvent, type Trigger } from "../../model/delivery/stored-event.ts";
import type { Traffic } from "../../model/delivery/traffic.ts";
import { hasSecretPayload } from "../../model/events/secret-fields.ts";
import type { Configuration } from "../settings/configuration.ts";
import type { Backlog } from "./backlog.ts";
import { isCancelled } from "./cancellations.ts";
import { takesCopies } from "./results.ts";
import type { Slot } from "./slot.ts";

type Accepted = Pick<StoredEvent, "type" | "flags" | "acceptedAt">;

export const SECRETS_EXPIRED = "its secret fields have expired (secret_ttl_seconds)";

export function secretsAreDue(config: Configuration, { acceptedAt }: Accepted, now: number): boolean {
  const ttlSeconds = config.current.settings.secret_ttl_seconds;
  return ttlSeconds !== null && acceptedAt + ttlSeconds * 1000 <= now;
}

/** Why an event may never be sent again, to anyone. */
export function whyUnsendable(config: Configuration, event: Accepted, now: number): "erased" | "expired" | undefined {
  if (event.flags & FLAGS.erased) return "erased";
  const lostSecrets = (event.flags & FLAGS.secretsWiped) !== 0 || secretsAreDue(config, event, now);
  return lostSecrets && hasSecretPayload(event) ? "expired" : undefined;
}

/** The clock of a delivery that a handler's outage kept from its first attempt runs from when it was held back. */
function withClockOfOutage(
  delivery: Delivery,
  slot: Slot,
  { down }: Traffic,
  clock: RetryClock,
  now: number,
): Delivery {
  if (!down || delivery.clockStart !== undefined) return delivery;
  const heldSince = Math.max(slot.dueAt, down.since);
  return heldSince + giveUpMs(clock.rules) <= now ? { ...delivery, clockStart: heldSince - clock.stoppedMs } : delivery;
}

/** Gives the delivery as it now is, and the trigger of its attempt if it gets one. */
export function review(
  backlog: Backlog,
  handler: Handler,
  event: StoredEvent,
  slot: Slot,
  now: number,
): { send?: Trigger; delivery: Delivery } {
  const { config } = backlog;
  const stored = event.deliveries.find((delivery) => delivery.handler === handler.key) as Delivery;
  const unsendable = whyUnsendable(config, event, now);
  if (unsendable === "expired") return { delivery: end(stored, "failed", SECRETS_EXPIRED) };
  if (unsendable || !config.mayReceive(handler, event) || isCancelled(backlog, handler.key, event)) {
    return { delivery: backlog.cancel(stored) };
  }
  if (slot.kind === "manual") return { send: "manual", delivery: stored };
  if (slot.kind === "copy") {
    const wanted = takesCopies(backlog, handler, event);
    return wanted ? { send: "copy", delivery: stored } : { delivery: { ...stored, copyDueAt: undefined } };
  }

  const traffic = backlog.traffic(handler.key);
  const clock = { rules: config.current.settings.retry, stoppedMs: traffic.stoppedMs };
  const delivery = withClockOfOutage(stored, slot, traffic, clock, now);
  if ((delivery.notBefore ?? 0) > now) return { delivery: holdForRetryAfter(delivery, clock, now) };
  // A timeout each for a whole backlog would end it hours late. A request that hung past this cutoff stands for it.
  if (traffic.down && cutoffAt(delivery, clock) <= (traffic.hungAt ?? 0))
    return { delivery: close(delivery, "failed") };
  return { send: delivery.replayed ? "replay" : "auto", delivery };
}
