/** `npm run bench -- [--quick] [--json] [--only <part>,…]`. docs/performance.md describes the parts. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { type Effort, type Figures, note } from "./figures.ts";
import { measureBackground, measureBusy, measureReplay } from "./parts/background.ts";
import { measureBacklog } from "./parts/backlog.ts";
import { measureCaps } from "./parts/caps.ts";
import { measureCost } from "./parts/cost.ts";
import { measureFloor } from "./parts/floor.ts";
import { measureIsolation } from "./parts/isolation.ts";
import { measureMails } from "./parts/mails.ts";
import { measureOutage } from "./parts/outage.ts";
import { measurePlugin } from "./parts/plugin.ts";
import { measureRules } from "./parts/rules.ts";
import { measureStartup } from "./parts/startup.ts";
import { measureSustained } from "./parts/sustained.ts";
import { report } from "./report.ts";
import { bundle } from "./rig/bundle.ts";
import { Receiver } from "./rig/receiver.ts";
import { BENCH_CONFIG, type Setup } from "./rig/rig.ts";

const PARTS: Record<string, (setup: Setup, effort: Effort) => Promise<Figures>> = {
  backlog: measureBacklog,
  floor: measureFloor,
  cost: measureCost,
  caps: measureCaps,
  isolation: measureIsolation,
  sustained: measureSustained,
  background: measureBackground,
  busy: measureBusy,
  replay: measureReplay,
  outage: measureOutage,
  startup: measureStartup,
  mails: measureMails,
  rules: measureRules,
  plugin: measurePlugin,
};

const { quick, json, only } = parseArgs({
  options: { quick: { type: "boolean" }, json: { type: "boolean" }, only: { type: "string" } },
}).values;
const effort: Effort = quick ? { rounds: 3, roundSeconds: 4, logins: 18 } : { rounds: 5, roundSeconds: 6, logins: 100 };
const chosen = only?.split(",") ?? Object.keys(PARTS).filter((name) => !quick || name !== "sustained");
if (!chosen.every((name) => Object.hasOwn(PARTS, name))) {
  note(`--only takes some of: ${Object.keys(PARTS).join(", ")}`);
  process.exit(2);
}

process.env.WRANGLER_SEND_METRICS = "false";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
const folder = mkdtempSync(join(tmpdir(), "authhooks-bench-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));

const receiver = new Receiver();
const [service, bench] = await Promise.all([
  bundle(folder, "wrangler.toml", "src/index.ts"),
  bundle(folder, BENCH_CONFIG, "bench/workers/index.ts"),
  receiver.listen(),
]);
const figures: Figures = {};

async function run(...names: string[]): Promise<void> {
  for (const name of names.filter((name) => chosen.includes(name))) {
    note(`${name} (at ${Math.round(performance.now() / 1000)} s)`);
    const measured = await PARTS[name]?.({ folder, receiver, service, bench }, effort);
    for (const [figure, value] of Object.entries(measured ?? {}))
      figures[figure] = value && Number(value.toPrecision(3));
  }
}

await run("backlog", "floor", "rules", "caps", "background", "busy", "replay", "startup", "outage", "mails", "plugin");
// The cost is counted, not timed, and its logins are seconds apart, so it shares the machine.
await Promise.all([run("cost"), run("isolation", "sustained")]);
receiver.close();

console.log(json ? JSON.stringify(figures) : report(figures));
