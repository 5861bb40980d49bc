/** What a handler may be sent now, and when that next changes. `nextDeliveries` and `readyAt` must agree. */

import type { Handler } from "../../config/app-config.ts";
import {
  leasedSeqs,
  nextStartAt,
  type Outage,
  PACING_LOOKAHEAD_MS,
  requestsOut,
  roomForRetries,
} from "../../model/delivery/handler-state.ts";
import { nextArrivalProbeAt } from "../../model/delivery/outage.ts";
import { giveUpMs } from "../../model/delivery/retry-rules.ts";
import { NEVER } from "../../model/limits.ts";
import type { Configuration } from "../settings/index.ts";
import type { HandlerStates } from "./handler-states.ts";
import type { Schedule } from "./schedule.ts";
import { SCHEDULED_KINDS, type ScheduledDelivery, type ScheduledKind } from "./scheduled-delivery.ts";

export interface ReadinessNeeds {
  config: Pick<Configuration, "current" | "handler">;
  schedule: Schedule;
  states: HandlerStates;
}

const UNTRIED: readonly ScheduledKind[] = ["fresh", "replay"];

/** The newest event, if it came during the outage. */
function newestArrival(schedule: Schedule, key: string, down: Outage): ScheduledDelivery | undefined {
  return schedule.newestFresh(key, Number.MAX_SAFE_INTEGER).find(({ dueAt }) => dueAt > down.since);
}

/** While a handler is down it gets last attempts at their cutoff, and one probe at a time. */
function dueWhileDownAt(
  { config, schedule, states }: ReadinessNeeds,
  key: string,
  down: Outage,
  leased: readonly number[],
): number {
  const lifeMs = giveUpMs(config.current.settings.retry);
  const oldestClock = schedule.byClock(key, Number.MAX_SAFE_INTEGER, 1, leased)[0]?.clockStart ?? NEVER;
  const firstCutoff = Math.min(
    oldestClock + states.of(key).stoppedMs + lifeMs,
    Math.max(schedule.earliest(key, UNTRIED, leased), down.since) + lifeMs,
  );
  if (leased.length > 0) return firstCutoff;
  return Math.min(
    firstCutoff,
    Math.max(schedule.earliest(key, SCHEDULED_KINDS, leased), down.nextProbeAt),
    Math.max(newestArrival(schedule, key, down)?.dueAt ?? NEVER, nextArrivalProbeAt(down)),
  );
}

/** The earliest time at which a claim for the handler finds work; infinity if that takes a result or a change. */
export function readyAt(needs: ReadinessNeeds, handler: Handler, lookaheadMs?: number): number {
  const isAtCap = requestsOut(needs.states.of(handler.key)) >= handler.max_concurrency;
  return isAtCap ? NEVER : workDueAt(needs, handler, lookaheadMs);
}

/** The same, whatever `max_concurrency` says. */
export function workDueAt(needs: ReadinessNeeds, handler: Handler, lookaheadMs = PACING_LOOKAHEAD_MS): number {
  const { schedule } = needs;
  const { key, max_per_second: perSecond } = handler;
  const state = needs.states.of(key);
  if (!handler.enabled || state.gone || schedule.isEmpty(key)) return NEVER;

  const leased = leasedSeqs(state);
  const retries: ScheduledKind[] = roomForRetries(state, handler.max_concurrency) > 0 ? ["retry"] : [];
  const automaticAt = state.down
    ? dueWhileDownAt(needs, key, state.down, leased)
    : schedule.earliest(key, [...UNTRIED, "copy", ...retries], leased);
  const dueAt = Math.min(schedule.earliest(key, ["manual"], leased), Math.max(automaticAt, state.slowedUntil ?? 0));
  const pacedAt = perSecond === null ? 0 : nextStartAt(state, perSecond) - lookaheadMs;
  return Math.max(dueAt, pacedAt, state.heldUntil ?? 0);
}

/** Regular probes alternate between a retry and the newest event: a handler may be failing only on some of them. */
function nextProbe(schedule: Schedule, key: string, down: Outage, now: number): ScheduledDelivery[] {
  const urgent = down.urgentSeq === undefined ? undefined : schedule.find(key, down.urgentSeq);
  if (urgent && urgent.dueAt <= now) return [urgent];
  const arrival = nextArrivalProbeAt(down) <= now ? newestArrival(schedule, key, down) : undefined;
  if (arrival && arrival.dueAt <= now) return [arrival];
  if (down.nextProbeAt > now) return [];
  const preferred = down.probes % 2 === 1 ? schedule.due(key, ["retry"], now, 1, []) : schedule.newestFresh(key, now);
  return preferred.length > 0 ? preferred : schedule.due(key, SCHEDULED_KINDS, now, 1, []);
}

/**
 * The next deliveries that are not leased, up to `limit`. The order is: redeliveries, events with secret fields, other
 * first attempts, other retries, copies, replays.
 */
export function nextDeliveries(
  { config, schedule, states }: ReadinessNeeds,
  handler: Handler,
  now: number,
  limit: number,
): ScheduledDelivery[] {
  const { key } = handler;
  const state = states.of(key);
  const { down, stoppedMs, slowedUntil = 0 } = state;
  const leased = leasedSeqs(state);
  const due = (kinds: readonly ScheduledKind[], by = now, most = limit): ScheduledDelivery[] =>
    most > 0 ? schedule.due(key, kinds, by, most, leased) : [];

  const retries = Math.min(limit, roomForRetries(state, handler.max_concurrency));
  const startedBy = now - giveUpMs(config.current.settings.retry);
  const automatic: (() => ScheduledDelivery[])[] = down
    ? [
        () => schedule.byClock(key, startedBy - stoppedMs, limit, leased),
        () => (down.since <= startedBy ? due(UNTRIED, startedBy) : []),
        () => (leased.length === 0 ? nextProbe(schedule, key, down, now) : []),
      ]
    : [
        () => schedule.dueUrgent(key, "fresh", now, limit, leased),
        () => (retries > 0 ? schedule.dueUrgent(key, "retry", now, retries, leased) : []),
        () => due(["fresh"]),
        () => due(["retry"], now, retries),
        () => due(["copy"]),
        () => due(["replay"]),
      ];
  for (const source of [() => due(["manual"]), ...(slowedUntil > now ? [] : automatic)]) {
    const found = source();
    if (found.length > 0) return found;
  }
  return [];
}
