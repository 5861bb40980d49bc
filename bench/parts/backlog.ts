/** How fast a backlog goes to handlers that take as long as real ones. */
import { type Effort, type Figures, interleave, median, note } from "../figures.ts";
import { startBullmq } from "../rig/bullmq.ts";
import { deliveriesPerSecond } from "../rig/receiver.ts";
import { Rig, type Setup, subscribe } from "../rig/rig.ts";
import type { Contender } from "../workers/protocol.ts";

/** The default `max_concurrency`, which BullMQ is given too. */
export const CONCURRENCY = 64;
const app = "backlog";

/** As many events as keep a handler busy for a round. */
export function eventsFor(delayMs: number, { roundSeconds }: Effort): number {
  return CONCURRENCY * Math.ceil((roundSeconds * 1000) / delayMs);
}

async function setEnabled(rig: Rig, contender: Contender, enabled: boolean, bullmqUrl = ""): Promise<void> {
  if (contender === "bullmq") await fetch(bullmqUrl, { method: "PATCH", body: JSON.stringify({ enabled }) });
  else await rig.api("PATCH", `/v1/apps/${app}/handlers/after`, { enabled });
}

async function measure(rig: Rig, effort: Effort, bullmqUrl?: string): Promise<Figures> {
  const contenders: Contender[] = bullmqUrl ? ["service", "bullmq"] : ["service"];
  const handler = rig.receiver.add(app, "after", 100);
  await rig.createApp(app, [subscribe(handler, ["after_user_create"])]);

  /** The backlog is stored while the handler is paused, and the clock starts with the call that resumes it. */
  const drain = async (contender: Contender): Promise<number> => {
    const events = eventsFor(handler.delayMs, effort);
    await setEnabled(rig, contender, false, bullmqUrl);
    await rig.publish(contender, app, events);
    await rig.settle(app);
    const perSecond = await deliveriesPerSecond([handler], events, () => setEnabled(rig, contender, true, bullmqUrl));
    await rig.settle(app);
    return perSecond;
  };
  const rates = await interleave(contenders, effort.rounds, drain);
  for (const contender of contenders) note(`  ${contender}: ${rates[contender].map(Math.round).join(", ")} events/s`);
  const figures: Figures = {
    handler_100ms_per_second: median(rates.service),
    handler_100ms_vs_bullmq: bullmqUrl ? median(rates.service) / median(rates.bullmq) : null,
    bullmq_100ms_per_second: bullmqUrl ? median(rates.bullmq) : null,
  };
  for (const contender of contenders) {
    const name = `${contender === "service" ? "handler" : contender}_100ms_with_intake_per_second`;
    figures[name] = await rig.afterPerSecond(contender, app, eventsFor(handler.delayMs, effort), [handler]);
    await rig.settle(app);
  }
  for (const [name, delayMs] of Object.entries({ "300ms": 300, "1s": 1000 })) {
    handler.delayMs = delayMs;
    figures[`handler_${name}_per_second`] = await drain("service");
  }
  if (handler.mostInFlight > CONCURRENCY) throw new Error(`${handler.mostInFlight} requests were in flight`);
  return figures;
}

export async function measureBacklog(setup: Setup, effort: Effort): Promise<Figures> {
  const bullmq = await startBullmq(setup.folder, setup.receiver.url);
  if (!bullmq) note("  BullMQ is skipped: redis-server is not installed.");
  const bullmqUrl = bullmq?.url;
  return Rig.run({ ...setup, bullmqUrl }, (rig) => measure(rig, effort, bullmqUrl)).finally(() => bullmq?.stop());
}
