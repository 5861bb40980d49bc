/** How long a healthy handler waits while others of its app hang. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Effort, type Figures, note, sum } from "../figures.ts";
import { HANGS, type Handler } from "../rig/receiver.ts";
import { type Answer, Rig, type Setup, subscribe } from "../rig/rig.ts";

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

/** From the start of a call to its event's arrival, for an event every 200 ms. */
async function longestWaitMs(rig: Rig, healthy: Handler, seconds: number): Promise<number> {
  const expected = healthy.arrivals.size + (seconds * 1000) / PING_GAP_MS;
  const pings: Promise<{ id: string; at: number }>[] = [];
  for (let left = expected - healthy.arrivals.size; left > 0; left--) {
    const at = performance.now();
    pings.push(publish(rig, "ping").then(({ events }) => ({ id: events[0]?.id as string, at })));
    await sleep(PING_GAP_MS);
  }
  const sent = await Promise.all(pings);
  await healthy.received(expected);
  return Math.max(...sent.map(({ id, at }) => (healthy.arrivals.get(id) as number) - at));
}

async function whileOthersHang(rig: Rig, count: number, { roundSeconds }: Effort): Promise<number> {
  const { healthy, others } = await createApp(rig, count);
  const [, waitMs] = await Promise.all([publish(rig, "work", BACKLOG), longestWaitMs(rig, healthy, roundSeconds)]);
  note(`  ${count} handlers hung on ${sum(others.map(({ mostInFlight }) => mostInFlight))} requests`);
  return waitMs;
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
  return longestWaitMs(rig, healthy, roundSeconds);
}

export async function measureIsolation(setup: Setup, effort: Effort): Promise<Figures> {
  const figures: Figures = {};
  for (const count of HANGING) {
    figures[`wait_beside_${count}_hanging_ms`] = await Rig.run(setup, (rig) => whileOthersHang(rig, count, effort));
  }
  return { ...figures, wait_after_own_timeout_ms: await Rig.run(setup, (rig) => afterOwnTimeout(rig, effort)) };
}
