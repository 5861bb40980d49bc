/** What rules add to `before()` in an app without handlers, and the rows that a limit writes. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Effort, type Figures, interleave, median, sum } from "../figures.ts";
import { bundle } from "../rig/bundle.ts";
import { Rig, type Setup } from "../rig/rig.ts";
import type { Load, Usage } from "../workers/protocol.ts";

const CALLS_A_ROUND = 50;
const ROUNDS_PER_EFFORT = 12;
const WARM_UP_CALLS = 500;
/** An object is unloaded 10 s after its last work, which is 6 s after a call. */
const UNLOADED_AFTER_MS = 18_000;
const COLD_APPS = 8;
const COUNTED_CALLS = 100;
const context = { ip_address: "2001:db8:ffff::7", geo_location_code: "DE" };

/** Every call passes these, so each one is checked to its end. */
const CONDITIONS = [
  { id: "domains", unless: { email: ["@example.com"] } },
  { id: "throwaway", if: { disposable: true } },
  { id: "network", if: { ip: ["203.0.113.0/24", "2001:db8::/48"] } },
  { id: "country", if: { country: ["AQ"] } },
];
const FLOOD = { id: "flood", limit: { count: 100_000, per: "ip", seconds: 3600 } };

function listOf(entries: number): object[] {
  const email = Array.from({ length: entries }, (_, number) => `user${number}@shop${number % 97}.example`);
  return [{ id: "list", if: { email } }];
}

/** IPv6 ranges of many lengths, none inside another. */
function rangesOf(entries: number): object[] {
  const range = (_: unknown, number: number): string => `2001:db8:${number.toString(16)}::/${48 + (number % 81)}`;
  return [{ id: "ranges", if: { ip: Array.from({ length: entries }, range) } }];
}

const RULES = {
  none: [],
  four: CONDITIONS,
  five: [...CONDITIONS, FLOOD],
  short: listOf(1),
  long: listOf(10_000),
  range: rangesOf(1),
  ranges: rangesOf(10_000),
};
const NAMES = Object.keys(RULES) as (keyof typeof RULES)[];

/** One caller, who waits for each answer. */
async function msPerCall(rig: Rig, app: string, calls: number): Promise<number> {
  const load: Load = { contender: "service", phase: "before", app, calls, callers: 1, context };
  const startedAt = performance.now();
  const answer = await rig.request<{ ok: boolean }>("driver", "POST", "/", load);
  if (!answer.ok) throw new Error(`A call was refused: ${JSON.stringify(answer)}`);
  return (performance.now() - startedAt) / calls;
}

/** Most sign-ups meet an object that has to read its configuration first. */
async function coldListRatios(rig: Rig, rounds: number): Promise<Figures> {
  const sizes = ["short", "long", "range", "ranges"] as const;
  const times: Record<(typeof sizes)[number], number[]> = { short: [], long: [], range: [], ranges: [] };
  const apps = Array.from({ length: COLD_APPS }, () => sizes)
    .flat()
    .map((size, number) => ({ id: `cold-${number}`, size }));
  for (const { id, size } of apps) await rig.createApp(id, [], { rules: RULES[size] });
  for (let round = 0; round < rounds; round++) {
    await sleep(UNLOADED_AFTER_MS);
    for (const { id, size } of round % 2 === 0 ? apps : apps.toReversed())
      times[size].push(await msPerCall(rig, id, 1));
  }
  return {
    cold_long_list_vs_one_entry: median(times.long) / median(times.short),
    cold_long_ip_list_vs_one_entry: median(times.ranges) / median(times.range),
  };
}

async function measureLatency(rig: Rig, { rounds }: Effort): Promise<Figures> {
  for (const name of NAMES) {
    await rig.createApp(name, [], { rules: RULES[name] });
    await msPerCall(rig, name, WARM_UP_CALLS);
  }
  const times = await interleave(NAMES, rounds * ROUNDS_PER_EFFORT, (name) => msPerCall(rig, name, CALLS_A_ROUND));
  return {
    no_rules_before_ms: median(times.none),
    five_rules_before_ms: median(times.five),
    five_rules_vs_none: median(times.five) / median(times.none),
    rules_without_limit_vs_none: median(times.four) / median(times.none),
    long_list_vs_one_entry: median(times.long) / median(times.short),
    long_ip_list_vs_one_entry: median(times.ranges) / median(times.range),
    ...(await coldListRatios(rig, rounds - 1)),
  };
}

/** From the count of a call through to its expiry. */
async function measureRows(rig: Rig): Promise<Figures> {
  await rig.createApp("limit", [], { rules: [FLOOD] });
  await msPerCall(rig, "limit", COUNTED_CALLS);
  await rig.api("GET", `/usage?cron&skip_ms=${2 * FLOOD.limit.seconds * 1000}`);
  await sleep(1000);
  const { objectRows } = await rig.api<Usage>("GET", "/usage");
  const rows = [objectRows["insert counted_calls"], objectRows["delete counted_calls"]];
  if (rows.includes(undefined)) throw new Error("The limit's calls were not counted, or did not expire");
  return { limit_rows_per_call: sum(rows as number[]) / COUNTED_CALLS };
}

export async function measureRules(setup: Setup, effort: Effort): Promise<Figures> {
  const latency = await Rig.run(setup, (rig) => measureLatency(rig, effort));
  const service = await bundle(setup.folder, "wrangler.toml", "bench/workers/metered.ts");
  return { ...latency, ...(await Rig.run({ ...setup, service }, measureRows)) };
}
