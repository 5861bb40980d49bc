/** Started by `dev`. It runs the example, tries it once as a visitor would, and leaves it running. */
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Mail } from "../../src/cli/dev/inbox/page.ts";
import { readEnvFile } from "../../src/cli/project/env-files.ts";
import { ServiceApi } from "../../src/cli/service-api.ts";
import type { DecisionList } from "../../src/model/admin/decision-views.ts";
import type { EventList } from "../../src/model/admin/event-views.ts";
import { startExample } from "./example.ts";

const PATIENCE_MS = 60_000;
const THROW_AWAY = "eve@mailinator.com";

const { AUTHHOOKS_URL, AUTHHOOKS_INBOX_URL } = process.env;
const api = new ServiceApi(AUTHHOOKS_URL, readEnvFile(".dev.vars").ADMIN_TOKEN);
const origin = await startExample();

async function waitFor<T>(what: string, find: () => Promise<T | undefined>): Promise<T> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(150)) {
    const found = await find();
    if (found) return found;
  }
  throw new Error(`Waited ${PATIENCE_MS / 1000} s in vain for ${what}.`);
}

async function callAuth(path: string, email: string, more: object, wantedStatus: number): Promise<void> {
  const init = { method: "POST", headers: { origin, "content-type": "application/json" } };
  const response = await fetch(`${origin}/api/auth${path}`, { ...init, body: JSON.stringify({ email, ...more }) });
  const { message } = (await response.json()) as { message?: string };
  console.log(`   POST ${path} for ${email}: ${response.status}${response.ok ? "" : ` ${message}`}`);
  if (response.status !== wantedStatus) throw new Error(`The demo expected ${wantedStatus}.`);
}

async function findResetMail(email: string): Promise<Mail | undefined> {
  const { data } = (await (await fetch(`${AUTHHOOKS_INBOX_URL}/emails`)).json()) as { data: Mail[] };
  return data.find(({ to, text }) => to.includes(email) && text.includes("/reset-password/"));
}

/** Every line shows what the example and the service really answered. */
async function walkThrough(): Promise<void> {
  const email = `ada-${randomBytes(3).toString("hex")}@shop.example`;
  const account = { name: "Ada", password: "correct horse battery" };
  console.log("\n1. A rule refuses a throw-away email address, and lets another in.");
  await callAuth("/sign-up/email", THROW_AWAY, account, 403);
  await callAuth("/sign-up/email", email, account, 200);

  console.log("\n2. The service writes a reset mail. On this machine it goes to the local inbox.");
  await callAuth("/request-password-reset", email, { redirectTo: "/" }, 200);
  console.log(`   In the inbox: "${(await waitFor("the mail", () => findResetMail(email))).subject}"`);

  console.log("\n3. Both are on record. Search the dashboard for either email address.");
  const { steps } = await waitFor("the decision", async () => {
    return (await api.call<DecisionList>("GET", `/v1/apps/shop/decisions?email=${THROW_AWAY}`)).decisions[0];
  });
  console.log(`   ${THROW_AWAY}: ${steps.map(({ outcome, rule }) => `${outcome} by the rule "${rule}"`)}`);
  const { type, status } = await waitFor("the event", async () => {
    const query = `email=${email}&type=PasswordResetRequested&status=delivered`;
    return (await api.call<EventList>("GET", `/v1/apps/shop/events?${query}`)).events[0];
  });
  console.log(`   ${email}: ${type} ${status}`);
}

// The app may have been changed in the dashboard since the last start, and should stay up all the same.
await walkThrough().catch((error: Error) => console.log(`   The demo stops here. ${error.message}`));

console.log(`
No handler code did that, only examples/better-auth/authhooks.json. Next:

  Try it yourself      ${origin}
  Start a project      docs/getting-started.md
  Add it to your app   docs/better-auth.md
  Deploy this clone    npx wrangler login && npm run deploy
`);
