/**
 * The CPU time of starting an isolate, and of its first requests. Fresh copies of the Worker run beside one that is
 * warm and holds the app's object, so a request to a copy costs what a cold Worker adds to a warm path.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { type Effort, type Figures, median, note } from "../figures.ts";
import { canMeasureCpu, cpuMs, workerdProcess } from "../rig/cpu.ts";
import { loginCalls } from "../rig/logins.ts";
import { copyName, Rig, type Setup, subscribe } from "../rig/rig.ts";
import type { Phase } from "../workers/protocol.ts";

const WAYS = [
  ["http", "before"],
  ["http", "after"],
  ["rpc", "before"],
  ["rpc", "after"],
] as const;
const WARM_UP_CALLS = 200;
/** For what a request leaves running, such as the compiler's threads. */
const PAUSE_MS = 30;
/** Until the warm-up's events have been written to D1. */
const QUIET_MS = 6500;
const app = "startup";

async function startedCpuMs(): Promise<number> {
  await sleep(10 * PAUSE_MS);
  return cpuMs(workerdProcess());
}

async function measureRequests(rig: Rig, samples: number): Promise<Figures> {
  const gate = subscribe(rig.receiver.add(app, "before"), ["before_session_create"]);
  const crm = subscribe(rig.receiver.add(app, "crm"), ["after_session_create", "user_sync"], { enabled: false });
  await rig.createApp(app, [gate, crm]);
  const { key } = await rig.api<{ key: string }>("POST", `/v1/apps/${app}/keys`, { scopes: ["publish"] });
  const call = (worker: string, way: "http" | "rpc", phase: Phase): Promise<unknown> => {
    const body = loginCalls()[phase];
    if (way === "rpc") return rig.call(phase, { app, ...body }, worker);
    return rig.request(worker, "POST", `/v1/apps/${app}/${phase === "before" ? "before" : "events"}`, body, key);
  };
  for (const [way, phase] of WAYS)
    for (let count = 0; count < WARM_UP_CALLS; count++) await call(copyName(0), way, phase);
  await sleep(QUIET_MS);

  const workerd = workerdProcess();
  const cpuOf = async (...args: Parameters<typeof call>): Promise<number> => {
    const before = cpuMs(workerd);
    await call(...args);
    await sleep(PAUSE_MS);
    return cpuMs(workerd) - before;
  };
  const figures: Figures = {};
  let copies = 0;
  for (const [way, phase] of WAYS) {
    const times = { first: [] as number[], second: [] as number[], warm: [] as number[] };
    for (let sample = 0; sample < samples; sample++) {
      const copy = copyName(++copies);
      times.warm.push(await cpuOf(copyName(0), way, phase));
      times.first.push(await cpuOf(copy, way, phase));
      times.second.push(await cpuOf(copy, way, phase));
    }
    note(`  first ${way} ${phase}: ${times.first.map((ms) => ms.toFixed(1)).join(", ")} ms`);
    for (const [name, values] of Object.entries(times)) figures[`${name}_${way}_${phase}_cpu_ms`] = median(values);
  }
  return figures;
}

export async function measureStartup(setup: Setup, { rounds }: Effort): Promise<Figures> {
  if (!canMeasureCpu) {
    note("  It is skipped: CPU time is read from Linux's /proc.");
    return { startup_cpu_ms: null };
  }
  const samples = 2 * rounds - 1;
  const copies = 1 + samples * WAYS.length;
  const withoutCopies = await Rig.run(setup, startedCpuMs);
  return Rig.run({ ...setup, copies }, async (rig) => ({
    startup_cpu_ms: ((await startedCpuMs()) - withoutCopies) / copies,
    ...(await measureRequests(rig, samples)),
  }));
}
