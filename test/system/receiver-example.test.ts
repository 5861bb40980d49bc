/** examples/receiver as it is bundled, with requests that the service's own code has signed. */
import { afterAll, beforeAll, expect, test } from "vitest";
import { createTestHarness } from "wrangler";
import { signedRequest } from "../../src/sdk/testing.ts";

process.env.WRANGLER_LOG = "error";

const secret = `whsec_${btoa("s".repeat(32))}`;
const worker = { configPath: "examples/receiver/wrangler.toml", secrets: { WEBHOOK_SECRET: secret } };
const harness = createTestHarness({ workers: [worker] });
beforeAll(() => harness.listen());
afterAll(() => harness.close());

async function send(path, options) {
  const request = await signedRequest({ secret, ...options });
  return harness.fetch(path, { method: "POST", headers: [...request.headers], body: await request.text() });
}

test("the policy gives a new user a plan, and refuses the blocked domain", async () => {
  const type = "before_user_create";
  const allowed = { is_allowed: true, mutations: { metadata: { plan: "trial" } } };
  expect(await (await send("/policy", { type })).json()).toEqual(allowed);
  const payload = { user: { id: "eve" }, identities: [{ id: "eve", claims: { email: "eve@blocked.example" } }] };
  expect(await (await send("/policy", { type, payload })).json()).toMatchObject({ is_allowed: false });
  expect((await send("/policy", { type, secret: `whsec_${btoa("x".repeat(32))}` })).status).toBe(401);
});

test("the CRM turns a new user away once, and accepts the retry", async () => {
  const event = { type: "after_user_create", id: crypto.randomUUID() };
  expect([(await send("/crm", event)).status, (await send("/crm", event)).status]).toEqual([503, 204]);
});
