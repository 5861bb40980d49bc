/** How fast a backlog goes to handlers that take as long as real ones. */
import { type Effort, type Figures, interleave, median, note } from "../figures.ts";
import { startBullmq } from "../rig/bullmq.ts";
import { Rig, type Setup, subscribe } from "../rig/rig.ts";
import type { Contender } from "../workers/protocol.ts";

/** The default `max_concurrency`, which BullMQ is given too. */
export const CONCURRENCY = 64;

/** As many events as keep a handler busy for a round. */
export function eventsFor(delayMs: number, { roundSeconds }: Effort): number {
  return CONCURRENCY * Math.ceil((roundSeconds * 1000) / delayMs);
}

export async function measureBacklog(setup: Setup, effort: Effort): Promise<Figures> {
  const bullmq = await startBullmq(setup.folder, setup.receiver.url);
  if (!bullmq) note("  BullMQ is skipped: redis-server is not installed.");
  const contenders: Contender[] = bullmq ? ["service", "bullmq"] : ["service"];
  const app = "backlog";
  const handler = setup.receiver.add(app, "after", 100);
  const measure = async (rig: Rig): Promise<Figures> => {
    await rig.createApp(app, [subscribe(handler, ["after_user_create"])]);
    const round = (contender: Contender): Promise<number> =>
      rig.afterPerSecond(contender, app, eventsFor(handler.delayMs, effort), [handler]);
    const rates = await interleave(contenders, effort.rounds, round);
    for (const contender of contenders) note(`  ${contender}: ${rates[contender].map(Math.round).join(", ")} events/s`);
    const figures: Figures = {
      handler_100ms_per_second: median(rates.service),
      handler_100ms_vs_bullmq: bullmq ? median(rates.service) / median(rates.bullmq) : null,
      bullmq_100ms_per_second: bullmq ? median(rates.bullmq) : null,
    };
    for (const [name, delayMs] of Object.entries({ "300ms": 300, "1s": 1000 })) {
      handler.delayMs = delayMs;
      figures[`handler_${name}_per_second`] = await round("service");
    }
    if (handler.mostInFlight > CONCURRENCY) throw new Error(`${handler.mostInFlight} requests were in flight`);
    return figures;
  };
  return Rig.run({ ...setup, bullmqUrl: bullmq?.url }, measure).finally(() => bullmq?.stop());
}
