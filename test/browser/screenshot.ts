/**
 * Writes docs/dashboard.png from a made-up shop: `node test/browser/screenshot.ts`.
 * Given a folder, it also writes every page there, light, dark and on a phone.
 */
import { startReceiverServer } from "../support/receiver-server.ts";
import { eventually } from "../support/wait.ts";
import { openStage, press, resetMail, signUp } from "./stage.ts";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";

const HOUR_MS = 3_600_000;
const [folder] = process.argv.slice(2);
const receivers = await startReceiverServer();
const stage = await openStage();

async function reply(id, ...replies) {
  await fetch(`${receivers.origin}/control/${id}/replies`, { method: "POST", body: JSON.stringify(replies) });
}

async function handler(id, events, ...replies) {
  await reply(id, ...replies);
  return { id, events, url: `${receivers.origin}/hook/${id}` };
}

async function openShop() {
  const outage = { status: 503, json: { error: "database is in maintenance" } };
  const refusal = { when: "throwaway", json: { is_allowed: false, reason: "Disposable addresses cannot sign up" } };
  const handlers = [
    await handler("signup-gate", ["before_user_create"], { json: { is_allowed: true } }, refusal),
    await handler("crm", ["after_user_create", "user_sync"], outage),
    await handler("analytics", ["*"], {}),
    await handler("mailer", ["after_user_create", "PasswordResetRequested"], { status: 202 }),
    { ...(await handler("slack", ["authhooks.*"], {})), format: "slack" },
  ];
  const retry = { initial_seconds: 0.3, give_up_after_seconds: 1, scope: "failed" };
  await stage.api("PUT", "shop", { handlers, retry, secret_ttl_seconds: 3600, before: { log: "all" } });
  await stage.api("PUT", "blog", {});
  await stage.api("POST", "shop/keys", { scopes: ["publish"], name: "auth worker" });
  await stage.trySignUp("shop", { id: "usr_kim", email: "kim@throwaway.example" }, { ip_address: "203.0.113.9" });
  for (const name of ["ada", "grace", "alan", "edsger", "barbara", "linus"]) {
    const user = { id: `usr_${name}`, email: `${name}@shop.example`, is_verified: true, metadata: { plan: "free" } };
    await stage.trySignUp("shop", user);
    await stage.api("POST", "shop/events", { events: [signUp(user.id, user)] });
  }
  await stage.api("POST", "shop/events", { events: [resetMail("usr_ada")] });
  await eventually(async () => (await stage.api("GET", "shop/events?status=failed")).events.length === 12);
  const filter = { "payload.user.email": { $endsWith: "@shop.example" } };
  await stage.api("PATCH", "shop/handlers/crm", { timeout_seconds: 15, headers: { "x-team": "growth" }, filter });
}

async function breakTheGate() {
  await reply("signup-gate", { status: 500 });
  for (let n = 0; n < 5; n++) await stage.trySignUp("shop", { id: `usr_${n}`, email: `guest${n}@shop.example` });
}

/** A day cannot be waited for, so its counts are written straight into the app's storage. */
async function inventYesterday() {
  const storage = await stage.harness.getWorker().getDurableObjectStorage("APPS", { name: "shop" });
  const thisHour = Date.now() - (Date.now() % HOUR_MS);
  for (let ago = 0; ago < 24; ago++) {
    const load = Math.round(150 + 75 * Math.sin(ago / 3.6 + 0.4) + 18 * Math.sin(ago * 2.1));
    const sent = (count, step) => ({ succeeded: count, [`after_${step}`]: count });
    const asked = { allowed: load, denied: 4 + (ago % 5) * 3, before_17: load, before_20: Math.round(load / 9) };
    const counts = {
      "@calls": asked,
      "signup-gate@1": asked,
      "crm@1": ago < 4 ? { failed: load + 40, after_22: load } : sent(load * 2, 23),
      "analytics@1": sent(load * 3, 19),
      "mailer@1": { ...sent(load, 21), failed: ago === 15 ? 21 : 0 },
    };
    const row = [HOUR_MS, thisHour - ago * HOUR_MS, "", JSON.stringify(counts)];
    await storage.exec("INSERT OR REPLACE INTO stats VALUES (?, ?, ?, ?)", ...row);
  }
}

async function shootEveryPage(look, options) {
  const shoot = (page, name) => page.screenshot({ path: `${folder}/${look}-${name}.png`, fullPage: true });
  await shoot(await stage.visit("/admin", { ...options, token: null }), "login");
  const page = await stage.visit("/admin", options);
  await shoot(page, "apps");
  const [event] = (await stage.api("GET", "shop/events")).events;
  const [decision] = (await stage.api("GET", "shop/decisions?outcome=denied")).decisions;
  const sections = [
    ...["decisions", `decisions/${decision.id}`, "events", `events/${event.id}`, "alerts", "replays"],
    ...["people?email=ada@shop.example", "erase?person=usr_ada", "search?q=nobody"],
    ...["handlers", "handlers/crm", "handlers/signup-gate", "history", "history/1", "settings", "keys"],
  ];
  const paths = ["blog", "blog/events", "blog/alerts", "blog/new-handler", "gone"];
  for (const path of [...paths, ...sections.map((section) => `shop/${section}`), "shop"]) {
    await page.goto(`/admin/apps/${path}`);
    await shoot(
      page,
      path
        .replace(/[\da-f-]{36}/, "one")
        .replace(/\?.*/, "")
        .replaceAll("/", "-"),
    );
  }
  await press(page, "Replay all failed");
  await shoot(page, "replay-count");
  for (const [section, button] of Object.entries({ test: "Send test", secret: "Show secret" })) {
    await page.goto(`/admin/apps/shop/handlers/crm/${section}`);
    await press(page, button);
    await shoot(page, section);
  }
  await stage.closePages();
}

try {
  await openShop();
  await inventYesterday();
  const viewport = { width: 1200, height: 900 };
  await (await stage.visit("/admin/apps/shop", { viewport })).screenshot({
    path: "docs/dashboard.png",
    fullPage: true,
  });
  if (folder) {
    await breakTheGate();
    await stage.api("POST", "shop/replays", { filter: { status: "failed", user_id: "usr_alan" } });
    await shootEveryPage("light", { viewport: { width: 1200, height: 600 } });
    await shootEveryPage("dark", { viewport: { width: 1200, height: 600 }, colorScheme: "dark" });
    await shootEveryPage("phone", { viewport: { width: 375, height: 700 } });
  }
} finally {
  await stage.close();
  receivers.close();
}
