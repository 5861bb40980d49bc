import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, it } from "vitest";
import { expectRefusal } from "../../support/expectations.ts";
import { watchObjectAt } from "../../support/fault-points.ts";
import { advance } from "../../support/platform/clock.ts";
import { createApp } from "../../support/service.ts";
import { objectText } from "../../support/stored.ts";
import { setEnv } from "../../support/variables.ts";
import { signUp } from "./support.ts";

const flood = (count, per, fields) => ({ id: "flood", limit: { count, per, seconds: 3600 }, ...fields });
const limited = (...args) => createApp({ rules: [flood(...args)], before: { log: "off" } });
const from = async (app, ip_address) => (await signUp(app, "kim@x.example", { ip_address })).ok;
const inObject = (app, query) => runInDurableObject(app.stub(), (_, { storage }) => storage.sql.exec(query).toArray());
const rowsOf = async (app) => (await inObject(app, "SELECT count(*) AS rows FROM counted_calls"))[0].rows;

async function inTurn(values, ask) {
  const results = [];
  for (const value of values) results.push(await ask(value));
  return results;
}

it("is exact under parallel calls, and outlives a restart", async () => {
  const app = await limited(5, "ip");
  const results = await Promise.all(Array.from({ length: 25 }, () => from(app, "192.0.2.1")));
  expect(results.filter(Boolean)).toHaveLength(5);
  await evictDurableObject(app.stub());
  expect([await from(app, "192.0.2.1"), await from(app, "192.0.2.2")]).toEqual([false, true]);
});

it("counts IPv6 by /64, a mapped address as IPv4, and all calls without an address together", async () => {
  const app = await limited(1, "ip");
  const pairs = [
    "2001:db8::1",
    "2001:db8::ffff:2",
    "2001:db8:0:1::",
    "2001:db8:0:1::9",
    "192.0.2.1",
    "::ffff:192.0.2.1",
    null,
    "?",
  ];
  expect(await inTurn(pairs, (ip) => from(app, ip))).toEqual(pairs.map((_, index) => index % 2 === 0));
});

it.each([
  [
    "mailbox",
    ["a.b@gmail.com", "AB+1@googlemail.com", "a@x.example", "Al <a+2@x.example>", "b@x.example", "b@X.example."],
  ],
  ["domain", ["a@x.example", "b@X.example.", "a@sub.x.example", "b@sub.x.example", "a@gmail.com", "b@googlemail.com"]],
])("counts by %s, and stores only keyed hashes", async (per, pairs) => {
  const app = await limited(1, per);
  const results = await inTurn(pairs, async (email) => (await signUp(app, email)).ok);
  expect(results).toEqual(pairs.map((_, index) => index % 2 === 0));
  expect(await objectText(app)).not.toMatch(/gmail|x\.example/);
});

it("looks back over a sliding span, and trying again does not lengthen the wait", async () => {
  const app = await limited(2, "ip");
  const after = (minutes) => advance(minutes * 60_000).then(() => from(app, "192.0.2.1"));
  expect(await inTurn([0, 30, 10, 19, 2, 0, 30], after)).toEqual([true, true, false, false, true, false, true]);
});

it("counts only the calls that the rule is about, and that come as far as it", async () => {
  const rules = [{ id: "tags", if: { alias: true } }, flood(1, "ip", { unless: { email: ["shop.example"] } })];
  const app = await createApp({ rules });
  const emails = ["a+1@x.example", "a@shop.example", "a@x.example", "b@x.example", "b@shop.example"];
  const results = await inTurn(emails, async (email) => (await signUp(app, email, { ip_address: "192.0.2.1" })).ok);
  expect(results).toEqual([false, true, true, false, true]);
});

it("writes two rows for a call that passes, and none for one that does not", async () => {
  const app = await limited(1, "ip");
  const writes = watchObjectAt("* counted_calls");
  await inTurn([1, 2, 3], () => from(app, "192.0.2.1"));
  expect(writes.rows(app)).toBe(2);
});

it("drops its counts when they have expired, or their rule is gone", async () => {
  const app = await limited(5, "ip");
  await from(app, "192.0.2.1");
  await advance(40 * 60_000);
  await from(app, "192.0.2.1");
  await advance(40 * 60_000);
  await app.stub().sweep();
  expect(await rowsOf(app)).toBe(1);
  await app.api("PUT", "", { rules: [] });
  await app.stub().sweep();
  expect(await rowsOf(app)).toBe(0);
});

it("remembers its last 100,000 calls", async () => {
  const app = await limited(1, "ip");
  await from(app, "192.0.2.1");
  await inObject(app, `INSERT INTO counted_calls VALUES ('flood', 100000, 'other', 1, ${Date.now()})`);
  expect(await inTurn(["192.0.2.1", "192.0.2.2"], (ip) => from(app, ip))).toEqual([false, true]);
  expect(await inObject(app, "SELECT id FROM counted_calls ORDER BY id")).toEqual([{ id: 100_000 }, { id: 100_001 }]);
});

it("keeps its counts while ENCRYPTION_KEY is changed, and fails closed without a key", async () => {
  const [app, watched] = [await limited(1, "ip"), await limited(1, "ip", { mode: "monitor" })];
  await from(app, "192.0.2.1");
  setEnv({ ENCRYPTION_KEY: btoa("k".repeat(32)), ENCRYPTION_KEY_PREVIOUS: env.ENCRYPTION_KEY });
  expect(await from(app, "192.0.2.1")).toBe(false);
  env.ENCRYPTION_KEY = "";
  expectRefusal(await signUp(app, "a@x.example"), 502, "WebHookFailed", "ENCRYPTION_KEY");
  expect(await from(watched, "192.0.2.1")).toBe(true);
});
