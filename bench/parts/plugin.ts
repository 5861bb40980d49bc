/**
 * How many round trips to the service an end user of better-auth waits for. better-auth runs here, on Node and
 * node:sqlite. A count is the time that a delay on the link adds to a request, divided by that delay.
 */
import { DatabaseSync } from "node:sqlite";
import { setTimeout as sleep } from "node:timers/promises";
import { betterAuth } from "better-auth";
import { getMigrations } from "better-auth/db/migration";
import { authhooks } from "../../src/sdk/better-auth.ts";
import { createClient } from "../../src/sdk/client.ts";
import { type Effort, type Figures, interleave, median, note } from "../figures.ts";
import { until } from "../rig/pace.ts";
import { Rig, type Setup, subscribe } from "../rig/rig.ts";

const LINK_DELAY_MS = 200;
const SET_UPS = {
  plugin: { outbox: true, before: ["before_user_create"] },
  plugin_defaults: {},
} as const;
const STEPS = ["sign_up", "login", "sign_out"] as const;
const BASE = "https://shop.test";
const app = "plugin";

type Times = Record<(typeof STEPS)[number], number>;

/** scrypt would only add noise. */
const password = { hash: async (text: string) => text, verify: async () => true };

/** Gives the function that times one person's three steps, with this delay on every call to the service. */
async function openSite(rig: Rig, name: keyof typeof SET_UPS): Promise<(delayMs: number) => Promise<Times>> {
  const { key } = await rig.api<{ key: string }>("POST", `/v1/apps/${app}/keys`, { scopes: ["publish"] });
  const url = String(await rig.runtime.unsafeGetDirectURL("service"));
  const link = { delayMs: 0, reports: 0 };
  const slowFetch: typeof fetch = async (target, init) => {
    await sleep(link.delayMs);
    const response = await fetch(target, init);
    if (response.ok && response.url.endsWith("/events")) link.reports++;
    return response;
  };
  const options = {
    baseURL: BASE,
    secret: crypto.randomUUID(),
    database: new DatabaseSync(":memory:"),
    emailAndPassword: { enabled: true, password },
    plugins: [authhooks(createClient({ app, url, key, fetch: slowFetch }), SET_UPS[name])],
  };
  await (await getMigrations(options)).runMigrations();
  const auth = betterAuth(options);

  let cookie = "";
  async function time(path: string, body: object): Promise<number> {
    const headers = { origin: BASE, "content-type": "application/json", cookie };
    const request = new Request(`${BASE}/api/auth${path}`, { method: "POST", headers, body: JSON.stringify(body) });
    const [startedAt, reports] = [performance.now(), link.reports];
    const response = await auth.handler(request);
    const ms = performance.now() - startedAt;
    if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`);
    cookie = response.headers.getSetCookie()[0]?.split(";")[0] ?? "";
    await until(`the service has the events of ${path}`, () => link.reports > reports);
    return ms;
  }

  return async (delayMs) => {
    link.delayMs = delayMs;
    const person = { name: "Ada", email: `${crypto.randomUUID()}@shop.test`, password: "correct horse battery" };
    return {
      sign_up: await time("/sign-up/email", person),
      login: await time("/sign-in/email", person),
      sign_out: await time("/sign-out", {}),
    };
  };
}

async function measure(rig: Rig, { rounds }: Effort): Promise<Figures> {
  const gate = subscribe(rig.receiver.add(app, "before"), ["before_user_create"]);
  await rig.createApp(app, [gate, subscribe(rig.receiver.add(app, "after"), ["after_*"])]);
  const figures: Figures = {};
  for (const name of Object.keys(SET_UPS) as (keyof typeof SET_UPS)[]) {
    const visit = await openSite(rig, name);
    const links = await interleave(["fast", "slow"], rounds, (link) => visit(link === "slow" ? LINK_DELAY_MS : 0));
    for (const step of STEPS) {
      const [fast = 0, slow = 0] = [links.fast, links.slow].map((all) => median(all.map((times) => times[step])));
      note(`  ${name} ${step}: ${fast.toFixed(0)} ms, and ${slow.toFixed(0)} ms on a link of ${LINK_DELAY_MS} ms`);
      figures[`${name}_${step}_round_trips`] = Math.round((slow - fast) / LINK_DELAY_MS);
    }
  }
  return figures;
}

export function measurePlugin(setup: Setup, effort: Effort): Promise<Figures> {
  return Rig.run(setup, (rig) => measure(rig, effort));
}
