/** examples/better-auth-workers as it is bundled and deployed, bound to the service. */
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { createTestHarness } from "wrangler";
import { totpCode } from "../sdk/better-auth/support/factors.ts";
import { listenOnLoopback, serviceWorker, useService } from "../support/harness.ts";
import { receiver } from "../support/receiver.ts";
import { eventually } from "../support/wait.ts";

process.env.WRANGLER_LOG = "none";

const FOLDER = "examples/better-auth-workers";
const ORIGIN = "http://localhost:8790";
const password = "correct horse battery";
const secrets = { BETTER_AUTH_SECRET: crypto.randomUUID(), WEBHOOK_SECRET: `whsec_${btoa("s".repeat(32))}` };

const slow = {
  name: "slow",
  main: "test/system/better-auth/slow-service.ts",
  compatibility_date: "2026-08-15",
  compatibility_flags: ["nodejs_compat"],
  services: [{ binding: "WEBHOOKS", service: "authhooks", entrypoint: "Webhooks" }],
};
const harness = createTestHarness({
  workers: [serviceWorker, { configPath: `${FOLDER}/wrangler.toml`, secrets }, { config: slow }],
});
const service = useService(harness);
const example = () => harness.getWorker("authhooks-example-better-auth");

/** The harness gives only its first Worker a port. */
const port = createServer(async (request, response) => {
  const init = { method: "POST", headers: request.headers, body: await buffer(request) };
  const answer = await example().fetch(ORIGIN + request.url, init);
  response.writeHead(answer.status).end(await answer.text());
});
afterAll(() => port.close());

const text = await readFile(`${FOLDER}/authhooks.json`, "utf8");
const onPort = text.replace(ORIGIN, `http://127.0.0.1:${await listenOnLoopback(port)}`);
const configuration = JSON.parse(onPort.replace(/\$\{(\w+)\}/, (_, name) => secrets[name]));

beforeAll(async () => {
  await example().applyD1Migrations("DB");
  await service("PUT", "shop", configuration);
});

function browser() {
  const cookies = new Map();
  return async (path, body) => {
    const cookie = [...cookies].map((pair) => pair.join("=")).join("; ");
    const headers = { origin: ORIGIN, cookie, "content-type": "application/json", "user-agent": "Lynx" };
    const response = await example().fetch(`${ORIGIN}/api/auth${path}`, {
      method: body ? "POST" : "GET",
      headers,
      body: JSON.stringify(body),
    });
    for (const line of response.headers.getSetCookie()) cookies.set(.../^([^=]+)=([^;]*)/.exec(line).slice(1));
    return { ...(await response.json()), status: response.status };
  };
}

const delivered = (type) =>
  eventually(async () => (await service("GET", `shop/events?type=${type}&status=delivered`)).events[0], type);

test("the gate turns a stranger away", async () => {
  const answer = await browser()("/sign-up/email", { name: "Eve", email: "eve@elsewhere.example", password });
  expect(answer).toMatchObject({ status: 403, message: "Sign-up is for staff only." });
});

test("a member of staff signs up, gets a token with the plan, founds an organization and sets up 2FA", async () => {
  const ada = browser();
  const { user } = await ada("/sign-up/email", { name: "Ada", email: "ada@shop.example", password });
  const claims = JSON.parse(Buffer.from((await ada("/token")).token.split(".")[1], "base64url").toString());
  expect(claims).toMatchObject({ sub: user.id, plan: "trial" });
  await ada("/organization/create", { name: "Acme", slug: "acme" });
  const { totpURI } = await ada("/two-factor/enable", { password });
  await ada("/two-factor/verify-totp", { code: totpCode(totpURI) });

  const { payload, context } = await delivered("after_user_create");
  expect(payload.user).toMatchObject({ id: user.id, metadata: { plan: "trial" } });
  expect(context).toMatchObject({ user_agent: "Lynx", ip_address: expect.any(String) });
  expect((await delivered("after_member_create")).payload.organization.name).toBe("Acme");
  expect((await delivered("after_factor_create")).payload.factor).toEqual({ type: "totp" });
});

test("a reset mail that the service could not take is sent by the cron", async () => {
  const grace = browser();
  const email = "grace@shop.example";
  await grace("/sign-up/email", { name: "Grace", email, password });
  const headers = { authorization: `Bearer ${serviceWorker.secrets.ADMIN_TOKEN}` };
  await harness.getWorker().fetch("/v1/apps/shop?force=true", { method: "DELETE", headers });
  expect((await grace("/request-password-reset", { email })).status).toBe(200);
  const { DB } = await example().getEnv();
  expect((await DB.prepare("SELECT subject FROM authhooksOutbox").all()).results).toHaveLength(1);

  await service("PUT", "shop", configuration);
  await example().scheduled({ cron: "* * * * *", scheduledTime: new Date() });
  expect((await delivered("PasswordResetRequested")).payload).toMatchObject({ email, reset_token: "[redacted]" });
});

test("in a bundled Worker, after() outlives the answer with no set-up", async () => {
  const sink = await receiver();
  await service("PUT", "slow", { handlers: [{ id: "sink", url: sink.url, events: ["after_user_create"] }] });
  const body = JSON.stringify({ name: "Ada", email: "ada@shop.test", password });
  const init = { method: "POST", headers: { origin: "https://shop.test", "content-type": "application/json" }, body };
  const response = await harness.getWorker("slow").fetch("https://shop.test/api/auth/sign-up/email", init);
  const { user } = await response.json();
  expect((await sink.received())[0].json.payload.user.id).toBe(user.id);
});
