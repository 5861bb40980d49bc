/** The service's own overhead: against a sender that stores nothing, with a handler that answers at once. */
import { type Effort, type Figures, interleave, median, note } from "../figures.ts";
import { Rig, type Setup, subscribe } from "../rig/rig.ts";
import type { Contender } from "../workers/protocol.ts";

const CONTENDERS = ["floor", "service"] as const;
const BURST_EVENTS = 3000;
/** BEFORE rounds are short and many, because a millisecond's latency drifts with the machine from second to second. */
const BEFORE_CALLS = 50;
const BEFORE_ROUNDS = 121;
const BEFORE_WARM_UP = 3000;
const app = "floor";

async function measure(rig: Rig, { rounds }: Effort): Promise<Figures> {
  const gate = rig.receiver.add(app, "before");
  const handler = rig.receiver.add(app, "after");
  await rig.createApp(app, [subscribe(gate, ["before_user_create"]), subscribe(handler, ["after_user_create"])]);

  for (const contender of CONTENDERS) await rig.beforeLatencies(contender, app, BEFORE_WARM_UP, gate);
  const latencies = await interleave(CONTENDERS, BEFORE_ROUNDS, async (contender) =>
    median(await rig.beforeLatencies(contender, app, BEFORE_CALLS, gate)),
  );

  const burst = async (contender: Contender): Promise<number> => {
    const perSecond = await rig.afterPerSecond(contender, app, BURST_EVENTS, [handler]);
    await rig.settle(app);
    return perSecond;
  };
  // With the round that `interleave` discards, enough for V8 to have compiled the hot paths.
  for (const contender of CONTENDERS) await burst(contender);
  const rates = await interleave(CONTENDERS, rounds, burst);
  for (const contender of CONTENDERS) note(`  ${contender}: ${rates[contender].map(Math.round).join(", ")} events/s`);
  return {
    before_vs_floor: median(latencies.service) / median(latencies.floor),
    before_p50_ms: median(latencies.service),
    floor_before_p50_ms: median(latencies.floor),
    after_vs_floor: median(rates.service) / median(rates.floor),
    after_per_second: median(rates.service),
  };
}

export function measureFloor(setup: Setup, effort: Effort): Promise<Figures> {
  return Rig.run(setup, (rig) => measure(rig, effort));
}
