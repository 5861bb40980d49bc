/** Input far past each limit is refused or cut off, without being read to its end. */
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { receiver } from "../support/receiver.ts";
import { createApp, userCreated } from "../support/service.ts";
import { eventually } from "../support/wait.ts";
import worker from "../support/worker.ts";

const MIB = 1024 * 1024;
const LEVELS = 50_000;

async function appWith(hook, events) {
  return createApp({ handlers: [{ id: "crm", url: hook.url, events }] });
}

test.each([
  ["POST", "/events", MIB],
  ["POST", "/before", MIB],
  ["PUT", "", 4 * MIB],
  ["POST", "/preview", 4 * MIB],
  ["PATCH", "/handlers/crm", 4 * MIB],
  ["POST", "/replays", MIB],
])("%s %s reads little of a 100 MB body, and none if its length is announced", async (method, path, limit) => {
  const app = await appWith(await receiver(), ["after_user_create"]);
  for (const announced of [false, true]) {
    let read = 0;
    const pull = (controller) => {
      read += 65_536;
      controller.enqueue(new Uint8Array(65_536).fill(32));
      if (read >= 100 * MIB) controller.close();
    };
    const body = new ReadableStream({ pull }, { highWaterMark: 0 });
    const headers = { authorization: `Bearer ${env.ADMIN_TOKEN}`, ...(announced && { "content-length": 100 * MIB }) };
    const request = new Request(`https://authhooks.test/v1/apps/${app.id}${path}`, { method, headers, body });
    const response = await worker.fetch(request, env, {});
    expect([response.status, (await response.json()).error.reason]).toEqual([413, "BodyTooLarge"]);
    expect(read).toBeLessThanOrEqual(announced ? 0 : limit + 2 * 65_536);
  }
});

test.each([
  ["arrays", "[".repeat(LEVELS) + "]".repeat(LEVELS)],
  ["objects", `${'{"a":'.repeat(LEVELS)}1${"}".repeat(LEVELS)}`],
  ["arrays around a big integer", `${"[".repeat(LEVELS)}12345678901234567890${"]".repeat(LEVELS)}`],
])("50,000 levels of %s are refused by name, in a call and in a handler's answer", async (_, deep) => {
  const gate = await receiver({ body: `{"is_allowed":true,"mutations":{"metadata":{"deep":${deep}}}}` });
  const app = await appWith(gate, ["before_user_create", "after_user_create"]);
  const payload = `{"user":{"id":"ann"},"identities":[],"deep":${deep}}`;
  for (const [method, path, body] of [
    ["POST", "/events", `{"events":[{"type":"after_user_create","payload":${payload}}]}`],
    ["POST", "/before", `{"type":"before_user_create","payload":${payload}}`],
    ["PUT", "", `{"handlers":${deep}}`],
    ["POST", "/replays", `{"filter":${deep}}`],
  ]) {
    const answer = await app.api(method, path, body);
    expect([answer.status, answer.body.error.reason], path).toEqual([400, "NestingTooDeep"]);
  }
  expect(await app.list()).toEqual([]);
  expect(await app.before("before_user_create", userCreated().payload)).toMatchObject({ status: 502 });
});

test("over RPC, a cycle, a value shared a billion times and 10,000 events are refused", async () => {
  const app = await appWith(await receiver(), ["after_user_create"]);
  const cycle = {};
  cycle.self = cycle;
  let shared = ["x"];
  for (let level = 0; level < 30; level++) shared = [shared, shared];
  expect(await app.after([userCreated("ann", { cycle })])).toMatchObject({ error: { reason: "NestingTooDeep" } });
  expect(await app.after([userCreated("ann", { shared })])).toMatchObject({ status: 413 });
  expect(await app.after(Array(10_000).fill(userCreated()))).toMatchObject({ status: 413 });
  expect(await app.list()).toEqual([]);
});

test("an endless answer is cut off: a BEFORE call fails, and an AFTER delivery keeps 2 KiB", async () => {
  const hook = await receiver({ endless: true });
  const app = await appWith(hook, ["before_user_create", "after_user_create"]);
  const result = await app.before("before_user_create", userCreated().payload);
  expect(result).toMatchObject({ status: 502, error: { info: { cause: expect.stringContaining("256 KiB") } } });
  const { attempts } = await app.settled((await app.publish()).id);
  expect(attempts).toMatchObject([{ status_code: 200, error: null }]);
  expect(attempts[0].response_body.length).toBeLessThanOrEqual(2048);
  await eventually(async () => (await hook.received(2)).every(({ endedAt }) => endedAt), "both connections closed");
});

test("an answer whose body never ends does not hold an AFTER delivery for its timeout", async () => {
  const hook = await receiver({ stallBody: true, body: "ok" });
  const app = await createApp({
    handlers: [{ id: "crm", url: hook.url, events: ["after_user_create"], timeout_seconds: 300 }],
  });
  expect((await app.settled((await app.publish()).id)).attempts).toMatchObject([{ status_code: 200, error: null }]);
});
