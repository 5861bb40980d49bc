/** Whether handlers get all that their caps allow. */
import type { Effort, Figures } from "../figures.ts";
import { Rig, type Setup, subscribe } from "../rig/rig.ts";
import { eventsFor } from "./backlog.ts";

const PER_SECOND = 10;
const SLOW_HANDLERS = 8;
const SLOW_MS = 2000;

async function measurePacing(rig: Rig, { roundSeconds }: Effort): Promise<Figures> {
  const handler = rig.receiver.add("paced", "after", 100);
  await rig.createApp("paced", [subscribe(handler, ["after_user_create"], { max_per_second: PER_SECOND })]);
  await rig.afterPerSecond("service", "paced", 2 * roundSeconds * PER_SECOND, [handler]);
  const times = [...handler.arrivals.values()];
  const inSecondFrom = (start: number): number => times.filter((time) => time >= start && time < start + 1000).length;
  return {
    paced_per_second: ((times.length - 1) * 1000) / (Math.max(...times) - Math.min(...times)),
    paced_most_in_a_second: Math.max(...times.map(inSecondFrom)),
  };
}

async function measureSlowHandlers(rig: Rig, effort: Effort): Promise<Figures> {
  const handlers = Array.from({ length: SLOW_HANDLERS }, (_, index) => rig.receiver.add("slow", `h${index}`, SLOW_MS));
  await rig.createApp(
    "slow",
    handlers.map((handler) => subscribe(handler, ["after_user_create"])),
  );
  return {
    eight_handlers_per_second: await rig.afterPerSecond("service", "slow", 2 * eventsFor(SLOW_MS, effort), handlers),
    eight_handlers_least_in_flight: Math.min(...handlers.map(({ mostInFlight }) => mostInFlight)),
  };
}

export function measureCaps(setup: Setup, effort: Effort): Promise<Figures> {
  return Rig.run(setup, async (rig) => ({
    ...(await measurePacing(rig, effort)),
    ...(await measureSlowHandlers(rig, effort)),
  }));
}
