/** A made-up shop with something to show on every page. */
import { eventually } from "../support/wait.ts";
import { resetMail, signUp } from "./stage.ts";

const HOUR_MS = 3_600_000;

async function reply(receivers, id, ...replies) {
  await fetch(`${receivers}/control/${id}/replies`, { method: "POST", body: JSON.stringify(replies) });
}

/** `receivers` is the origin of a receiver server. The app `blog` stays empty. */
export async function openShop(stage, receivers) {
  async function handler(id, events, ...replies) {
    await reply(receivers, id, ...replies);
    return { id, events, url: `${receivers}/hook/${id}` };
  }
  const outage = { status: 503, json: { error: "database is in maintenance" } };
  const refusal = { when: "rival", json: { is_allowed: false, reason: "This company cannot sign up" } };
  const handlers = [
    await handler("signup-gate", ["before_user_create"], { json: { is_allowed: true } }, refusal),
    await handler("crm", ["after_user_create", "user_sync"], outage),
    await handler("analytics", ["*"], {}),
    {
      ...(await handler("mail", ["PasswordResetRequested", "EmailVerificationRequested"], { json: { id: "mail-1" } })),
      format: "resend",
      headers: { authorization: "Bearer made-up" },
      message: { from: "Shop <auth@shop.example>", product: "Shop" },
    },
    { ...(await handler("slack", ["authhooks.*"], {})), format: "slack" },
  ];
  const retry = { initial_seconds: 0.3, give_up_after_seconds: 1, scope: "failed" };
  const rules = [
    { id: "throwaway", if: { disposable: true }, message: "Use an email address that you keep." },
    { id: "flood", limit: { count: 5, per: "ip", seconds: 3600 }, mode: "monitor" },
  ];
  const sources = {
    supabase: { secret: `v1,whsec_${btoa("s".repeat(32))}`, auth_url: "https://shop.example/auth/v1" },
  };
  await stage.api("PUT", "shop", { handlers, rules, sources, retry, secret_ttl_seconds: 3600, before: { log: "all" } });
  await stage.api("PUT", "blog", {});
  await stage.api("POST", "shop/keys", { scopes: ["publish"], name: "auth worker" });
  await stage.trySignUp("shop", { id: "usr_max", email: "max@rival.example" }, { ip_address: "203.0.113.8" });
  await stage.trySignUp("shop", { id: "usr_kim", email: "kim@mailinator.com" }, { ip_address: "203.0.113.9" });
  for (const name of ["ada", "grace", "alan", "edsger", "barbara", "linus"]) {
    const user = { id: `usr_${name}`, email: `${name}@shop.example`, is_verified: true, metadata: { plan: "free" } };
    await stage.trySignUp("shop", user, { ip_address: "198.51.100.7" });
    await stage.api("POST", "shop/events", { events: [signUp(user.id, user)] });
  }
  const { type, payload } = resetMail("usr_ada");
  const link = { email: "ada@shop.example", reset_url: "https://shop.example/reset?token=made-up" };
  await stage.api("POST", "shop/events", { events: [{ type, payload: { ...payload, ...link } }] });
  await eventually(async () => (await stage.api("GET", "shop/events?status=failed")).events.length === 12);
  const filter = { "payload.user.email": { $endsWith: "@shop.example" } };
  await stage.api("PATCH", "shop/handlers/crm", { timeout_seconds: 15, headers: { "x-team": "growth" }, filter });
}

export async function breakTheGate(stage, receivers) {
  await reply(receivers, "signup-gate", { status: 500 });
  for (let n = 0; n < 5; n++) await stage.trySignUp("shop", { id: `usr_${n}`, email: `guest${n}@shop.example` });
  await stage.api("POST", "shop/replays", { filter: { status: "failed", user_id: "usr_alan" } });
}

/** D1 refuses new events, in the words of a full database. That blocks the app's writes to it, and a replay. */
export async function fillTheDatabase(stage) {
  const { DB } = await stage.harness.getWorker().getEnv();
  await DB.exec(
    "CREATE TRIGGER full BEFORE INSERT ON events BEGIN SELECT RAISE(FAIL, 'Exceeded maximum DB size'); END",
  );
  await stage.api("POST", "shop/events", { events: [signUp("usr_late")] });
  await stage.api("POST", "shop/replays", { filter: { user_id: "usr_late" }, handler: "analytics" });
  await eventually(async () => (await stage.api("GET", "shop/replays")).replays[0].waiting_on);
  return () => DB.exec("DROP TRIGGER full");
}

/** A day cannot be waited for, so its counts are written straight into the app's storage. */
export async function inventYesterday(stage) {
  const storage = await stage.harness.getWorker().getDurableObjectStorage("APPS", { name: "shop" });
  const thisHour = Date.now() - (Date.now() % HOUR_MS);
  for (let ago = 0; ago < 24; ago++) {
    const load = Math.round(150 + 75 * Math.sin(ago / 3.6 + 0.4) + 18 * Math.sin(ago * 2.1));
    const sent = (count, step) => ({ succeeded: count, [`after_${step}`]: count });
    const asked = { allowed: load, denied: 4 + (ago % 5) * 3, before_17: load, before_20: Math.round(load / 9) };
    const counts = {
      "@calls": asked,
      "@rules": { "denied:throwaway": asked.denied, "would_deny:flood": ago % 4 },
      "signup-gate@1": { ...asked, denied: 0 },
      "crm@1": ago < 4 ? { failed: load + 40, after_22: load } : sent(load * 2, 23),
      "analytics@1": sent(load * 3, 19),
      "mail@1": { ...sent(load, 21), failed: ago === 15 ? 21 : 0 },
    };
    const row = [HOUR_MS, thisHour - ago * HOUR_MS, "", JSON.stringify(counts)];
    await storage.exec("INSERT OR REPLACE INTO stats VALUES (?, ?, ?, ?)", ...row);
  }
}
