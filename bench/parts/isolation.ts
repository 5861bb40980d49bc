/** How long a healthy handler waits while others of its app hang. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Effort, Figures } from "../figures.ts";
import { HANGS, type Handler } from "../rig/receiver.ts";
import { type Answer, Rig, type Setup, subscribe } from "../rig/rig.ts";
import { CONCURRENCY } from "./backlog.ts";

const HANGING = [2, 8, 50];
const DEAD = 4;
/** More than each of them may have in flight. */
const BACKLOG = 100;
const HEALTHY_MS = 100;
const PING_GAP_MS = 200;
const OWN_TIMEOUT_SECONDS = 1;
const DEAD_TIMEOUT_SECONDS = 3;
const app = "isolation";

function publish(rig: Rig, type: string, count = 1): Promise<Answer> {
  return rig.call("after", { app, events: Array.from({ length: count }, () => ({ type, payload: {} })) });
}

async function createApp(
  rig: Rig,
  count: number,
  timeouts: { own?: number; others?: number } = {},
): Promise<{ healthy: Handler; others: Handler[] }> {
  const healthy = rig.receiver.add(app, "healthy", HEALTHY_MS);
  const others = Array.from({ length: count }, (_, index) => rig.receiver.add(app, `h${index}`, HANGS));
  const handlers = [
    ...others.map((handler) => subscribe(handler, ["work"], { timeout_seconds: timeouts.others })),
    subscribe(healthy, ["ping"], { timeout_seconds: timeouts.own }),
  ];
  await rig.createApp(app, handlers, { event_types: ["work", "ping"] });
  await publish(rig, "ping");
  await healthy.received(1);
  return { healthy, others };
}

/** From the start of a call to its event's arrival, for an event every 200 ms until `period` ends. */
async function longestWaitMs(rig: Rig, healthy: Handler, period: Promise<unknown>): Promise<number> {
  const earlier = healthy.arrivals.size;
  const ended = period.then(() => true);
  const pings: Promise<{ id: string; at: number }>[] = [];
  do {
    const at = performance.now();
    pings.push(publish(rig, "ping").then(({ events }) => ({ id: events[0]?.id as string, at })));
  } while (!(await Promise.race([ended, sleep(PING_GAP_MS, false)])));
  const sent = await Promise.all(pings);
  await healthy.received(earlier + sent.length);
  return Math.max(...sent.map(({ id, at }) => (healthy.arrivals.get(id) as number) - at));
}

/** Lasts until each of the others hangs on all the requests that it may have, and a round longer. */
async function whileOthersHang(rig: Rig, count: number, { roundSeconds }: Effort): Promise<number> {
  const { healthy, others } = await createApp(rig, count);
  const hang = async (): Promise<void> => {
    await publish(rig, "work", BACKLOG);
    for (const handler of others) await handler.received(CONCURRENCY);
    await sleep(roundSeconds * 1000);
  };
  return longestWaitMs(rig, healthy, hang());
}

async function afterOwnTimeout(rig: Rig, { roundSeconds }: Effort): Promise<number> {
  const { healthy } = await createApp(rig, DEAD, { own: OWN_TIMEOUT_SECONDS, others: DEAD_TIMEOUT_SECONDS });
  await publish(rig, "work", BACKLOG);
  await sleep(DEAD_TIMEOUT_SECONDS * 1000);
  healthy.delayMs = HANGS;
  await publish(rig, "ping");
  await healthy.received(2);
  healthy.delayMs = HEALTHY_MS;
  await sleep(OWN_TIMEOUT_SECONDS * 1000);
  return longestWaitMs(rig, healthy, sleep(roundSeconds * 1000));
}

export async function measureIsolation(setup: Setup, effort: Effort): Promise<Figures> {
  const figures: Figures = {};
  for (const count of HANGING) {
    figures[`wait_beside_${count}_hanging_ms`] = await Rig.run(setup, (rig) => whileOthersHang(rig, count, effort));
  }
  return { ...figures, wait_after_own_timeout_ms: await Rig.run(setup, (rig) => afterOwnTimeout(rig, effort)) };
}
