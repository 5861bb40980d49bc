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
  const refusal = { when: "throwaway", json: { is_allowed: false, reason: "Disposable addresses cannot sign up" } };
  const handlers = [
    await handler("signup-gate", ["before_user_create"], { json: { is_allowed: true } }, refusal),
    await handler("crm", ["after_user_create", "user_sync"], outage),
    await handler("analytics", ["*"], {}),
    await handler("mailer", ["after_user_create", "PasswordResetRequested"], { status: 202 }),
    { ...(await handler("slack", ["authhooks.*"], {})), format: "slack" },
  ];
  const retry = { initial_seconds: 0.3, give_up_after_seconds: 1, scope: "failed" };
  const rules = [{ id: "throwaway", if: { email: ["@throwaway.example"] }, mode: "monitor" }];
  await stage.api("PUT", "shop", { handlers, rules, retry, secret_ttl_seconds: 3600, before: { log: "all" } });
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

export async function breakTheGate(stage, receivers) {
  await reply(receivers, "signup-gate", { status: 500 });
  for (let n = 0; n < 5; n++) await stage.trySignUp("shop", { id: `usr_${n}`, email: `guest${n}@shop.example` });
  await stage.api("POST", "shop/replays", { filter: { status: "failed", user_id: "usr_alan" } });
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
      "signup-gate@1": asked,
      "crm@1": ago < 4 ? { failed: load + 40, after_22: load } : sent(load * 2, 23),
      "analytics@1": sent(load * 3, 19),
      "mailer@1": { ...sent(load, 21), failed: ago === 15 ? 21 : 0 },
    };
    const row = [HOUR_MS, thisHour - ago * HOUR_MS, "", JSON.stringify(counts)];
    await storage.exec("INSERT OR REPLACE INTO stats VALUES (?, ?, ?, ?)", ...row);
  }
}
