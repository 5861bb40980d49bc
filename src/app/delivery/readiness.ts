/** What a handler may be sent now, and when that next changes. `nextSlots` and `readyAt` mirror each other. */
import type { Handler } from "../../config/app-config.ts";
import { nextArrivalProbeAt } from "../../model/delivery/outage.ts";
import { giveUpMs } from "../../model/delivery/retry-rules.ts";
import {
  leasedSeqs,
  nextStartAt,
  type Outage,
  PACING_LOOKAHEAD_MS,
  requestsOut,
  roomForRetries,
} from "../../model/delivery/traffic.ts";
import type { Backlog } from "./backlog.ts";
import { SLOT_KINDS, type Slot, type SlotKind } from "./slot.ts";

const NEVER = Number.POSITIVE_INFINITY;
const UNTRIED: readonly SlotKind[] = ["fresh", "replay"];

/** The newest event, if it came during the outage. */
function newestArrival({ schedule }: Backlog, key: string, down: Outage): Slot | undefined {
  return schedule.newestFresh(key, Number.MAX_SAFE_INTEGER).find((slot) => slot.dueAt > down.since);
}

/** While a handler is down it gets last attempts at their cutoff, and one probe at a time. */
function dueWhileDownAt(backlog: Backlog, key: string, down: Outage, leased: readonly number[]): number {
  const { schedule, config } = backlog;
  const lifeMs = giveUpMs(config.current.settings.retry);
  const oldestClock = schedule.byClock(key, Number.MAX_SAFE_INTEGER, 1, leased)[0]?.clockStart ?? NEVER;
  const cutoffAt = Math.min(
    oldestClock + backlog.traffic(key).stoppedMs + lifeMs,
    Math.max(schedule.earliest(key, UNTRIED, leased), down.since) + lifeMs,
  );
  if (leased.length > 0) return cutoffAt;
  return Math.min(
    cutoffAt,
    Math.max(schedule.earliest(key, SLOT_KINDS, leased), down.nextProbeAt),
    Math.max(newestArrival(backlog, key, down)?.dueAt ?? NEVER, nextArrivalProbeAt(down)),
  );
}

/** The earliest time at which a claim for the handler finds work; infinity if that takes a result or a change. */
export function readyAt(backlog: Backlog, handler: Handler, lookaheadMs?: number): number {
  const isAtCap = requestsOut(backlog.traffic(handler.key)) >= handler.max_concurrency;
  return isAtCap ? NEVER : workDueAt(backlog, handler, lookaheadMs);
}

/** The same, whatever `max_concurrency` says. */
export function workDueAt(backlog: Backlog, handler: Handler, lookaheadMs = PACING_LOOKAHEAD_MS): number {
  const { schedule } = backlog;
  const { key, max_per_second: perSecond } = handler;
  const traffic = backlog.traffic(key);
  if (!handler.enabled || traffic.gone || schedule.isEmpty(key)) return NEVER;
  const leased = leasedSeqs(traffic);
  const retries: SlotKind[] = roomForRetries(traffic, handler.max_concurrency) > 0 ? ["retry"] : [];
  const automaticAt = traffic.down
    ? dueWhileDownAt(backlog, key, traffic.down, leased)
    : schedule.earliest(key, [...UNTRIED, "copy", ...retries], leased);
  const dueAt = Math.min(schedule.earliest(key, ["manual"], leased), Math.max(automaticAt, traffic.slowedUntil ?? 0));
  const pacedAt = perSecond === null ? 0 : nextStartAt(traffic, perSecond) - lookaheadMs;
  return Math.max(dueAt, pacedAt, traffic.heldUntil ?? 0);
}

/** A paced handler's couriers come back by themselves, so another is sent for only when they fall behind. */
export function needsCourierAt(backlog: Backlog, handler: Handler): number {
  return readyAt(backlog, handler, PACING_LOOKAHEAD_MS / 2);
}

/** Regular probes alternate between a retry and the newest event: a handler may be failing only on some of them. */
function probeSlots(backlog: Backlog, key: string, down: Outage, now: number): Slot[] {
  const { schedule } = backlog;
  const arrival = nextArrivalProbeAt(down) <= now ? newestArrival(backlog, key, down) : undefined;
  if (arrival && arrival.dueAt <= now) return [arrival];
  if (down.nextProbeAt > now) return [];
  const preferred = down.probes % 2 === 1 ? schedule.due(key, ["retry"], now, 1, []) : schedule.newestFresh(key, now);
  return preferred.length > 0 ? preferred : schedule.due(key, SLOT_KINDS, now, 1, []);
}

/** The most urgent slots that are not leased, up to `limit`: redeliveries, first attempts, retries, copies, replays. */
export function nextSlots(backlog: Backlog, handler: Handler, now: number, limit: number): Slot[] {
  const { schedule, config } = backlog;
  const { key } = handler;
  const traffic = backlog.traffic(key);
  const { down, stoppedMs, slowedUntil = 0 } = traffic;
  const leased = leasedSeqs(traffic);
  const due = (kinds: readonly SlotKind[], by = now, most = limit): Slot[] =>
    most > 0 ? schedule.due(key, kinds, by, most, leased) : [];
  const startedBy = now - giveUpMs(config.current.settings.retry);

  const automatic: (() => Slot[])[] = down
    ? [
        () => schedule.byClock(key, startedBy - stoppedMs, limit, leased),
        () => (down.since <= startedBy ? due(UNTRIED, startedBy) : []),
        () => (leased.length === 0 ? probeSlots(backlog, key, down, now) : []),
      ]
    : [
        () => due(["fresh"]),
        () => due(["retry"], now, Math.min(limit, roomForRetries(traffic, handler.max_concurrency))),
        () => due(["copy"]),
        () => due(["replay"]),
      ];
  for (const source of [() => due(["manual"]), ...(slowedUntil > now ? [] : automatic)]) {
    const slots = source();
    if (slots.length > 0) return slots;
  }
  return [];
}
