/** What a handler may be sent now, and when that next changes. The two functions mirror each other. */
import type { Handler } from "../../config/app-config.ts";
import { giveUpMs } from "../../model/delivery/retry-rules.ts";
import { leasedSeqs, nextStartAt, PACING_LOOKAHEAD_MS, type Traffic } from "../../model/delivery/traffic.ts";
import type { Backlog } from "./backlog.ts";
import { BANDS, type Band, type Slot } from "./schedule.ts";

const NEVER = Number.POSITIVE_INFINITY;
const LIVE: readonly Band[] = ["fresh", "retry", "copy"];
const UNTRIED: readonly Band[] = ["fresh", "replay"];

type Outage = NonNullable<Traffic["down"]>;

/** While a handler is down it gets redeliveries, last attempts at their cutoff, and one probe at a time. */
function dueWhileDownAt({ schedule, config }: Backlog, key: string, traffic: Traffic, down: Outage): number {
  const skip = leasedSeqs(traffic);
  const lifeMs = giveUpMs(config.current.settings.retry);
  const oldestClock = schedule.byClock(key, Number.MAX_SAFE_INTEGER, 1, skip)[0]?.clockStart ?? NEVER;
  return Math.min(
    schedule.earliest(key, ["manual"], skip),
    oldestClock + traffic.stoppedMs + lifeMs,
    Math.max(schedule.earliest(key, UNTRIED, skip), down.since) + lifeMs,
    skip.length > 0 ? NEVER : Math.max(schedule.earliest(key, BANDS, skip), down.nextProbeAt),
  );
}

/** The earliest time at which a claim for the handler finds work; infinity if that takes a result or a change. */
export function readyAt(backlog: Backlog, handler: Handler): number {
  const { key, max_per_second: perSecond } = handler;
  if (!handler.enabled || backlog.schedule.isEmpty(key)) return NEVER;
  const traffic = backlog.traffic(key);
  const leased = leasedSeqs(traffic);
  if (leased.length >= handler.max_concurrency) return NEVER;
  const dueAt = traffic.down
    ? dueWhileDownAt(backlog, key, traffic, traffic.down)
    : backlog.schedule.earliest(key, BANDS, leased);
  const pacedAt = perSecond === null ? 0 : nextStartAt(traffic, perSecond) - PACING_LOOKAHEAD_MS;
  return Math.max(dueAt, pacedAt, traffic.heldUntil ?? 0);
}

/** Alternates between a retry and the newest event: a handler may be failing only on some of them. */
function probeSlots({ schedule }: Backlog, key: string, down: Outage, now: number): Slot[] {
  const preferred = down.probes % 2 === 1 ? schedule.due(key, ["retry"], now, 1, []) : schedule.newestFresh(key, now);
  return preferred.length > 0 ? preferred : schedule.due(key, BANDS, now, 1, []);
}

/** The most urgent slots, up to `limit`, without those in `skip`. Replays come behind live traffic. */
export function nextSlots(backlog: Backlog, key: string, now: number, limit: number, skip: readonly number[]): Slot[] {
  const { schedule, config } = backlog;
  const { down, stoppedMs } = backlog.traffic(key);
  const due = (bands: readonly Band[], by = now): Slot[] => schedule.due(key, bands, by, limit, skip);
  const startedBy = now - giveUpMs(config.current.settings.retry);

  const sources: (() => Slot[])[] = down
    ? [
        () => schedule.byClock(key, startedBy - stoppedMs, limit, skip),
        () => (down.since <= startedBy ? due(UNTRIED, startedBy) : []),
        () => (skip.length === 0 && down.nextProbeAt <= now ? probeSlots(backlog, key, down, now) : []),
      ]
    : [() => due(LIVE), () => due(["replay"])];
  for (const source of [() => due(["manual"]), ...sources]) {
    const slots = source();
    if (slots.length > 0) return slots;
  }
  return [];
}
