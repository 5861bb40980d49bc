/** Text from a handler's answer stays out of all that erasure cannot reach: health, alerts and the log. */
import { expect, test } from "vitest";
import { logText } from "../../support/logs.ts";
import { allow, receiver } from "../../support/receiver.ts";
import { createApp, FAST_RETRY, user, userCreated } from "../../support/service.ts";
import { databaseText, objectText } from "../../support/stored.ts";

const NAME = "joanna";
const ADDRESS = `${NAME}@x.example`;
const signUp = ["before_user_create", userCreated().payload];
const redirect = { status: 302, headers: { location: `https://login.example/${NAME}` } };
const deep = (levels) => (levels === 0 ? 1 : { [ADDRESS]: deep(levels - 1) });

async function watched(handler, reply) {
  const [hook, alerts] = [await receiver(reply), await receiver()];
  const handlers = [
    { id: "hook", url: hook.url, ...handler },
    { id: "alerts", url: alerts.url, events: ["authhooks.*"] },
  ];
  // With no decisions, all that is stored of a BEFORE call is what erasure cannot reach.
  return { alerts, app: await createApp({ handlers, retry: FAST_RETRY, before: { log: "off" } }) };
}

async function expectCauseWithoutAddress(app, alerts, cause) {
  const [alert] = await alerts.received();
  const stats = await app.api("GET", "/stats");
  expect([alert.json.payload.cause, stats.body.handlers[0].last_failure.error]).toEqual([cause, cause]);
  expect(alert.body + stats.text + logText()).not.toContain(NAME);
}

test.each([
  [
    "a mutation's key",
    "authgear",
    signUp,
    allow({ [ADDRESS]: 1 }),
    "gave an answer that is not valid: mutations.<key>: is not mutable; set only metadata, verify_info, is_verified, is_manually_verified, is_disabled",
  ],
  [
    "a key that nests too deeply",
    "authgear",
    signUp,
    allow({ metadata: deep(70) }),
    "gave an answer that is not valid: mutations.metadata.<key>: is nested deeper than the limit of 64 levels",
  ],
  [
    "a demand's key",
    "authgear",
    ["authentication.pre_initialize", { authentication_context: {} }],
    { json: { is_allowed: true, rate_limits: { [ADDRESS]: { weight: 1 } } } },
    expect.stringContaining("not valid: rate_limits.<key>: is not a known key"),
  ],
  ["a user's field", "skygear-next", signUp, { json: { [ADDRESS]: 1 } }, "changed a field, which is not mutable"],
  [
    "a dropped claim",
    "authgear",
    ["before_token_create", { user: user(), claims: { [ADDRESS]: 1 } }],
    allow({ claims: { plan: "pro" } }),
    expect.stringContaining("dropped a field in claims"),
  ],
  ["a redirect's target", "authgear", signUp, redirect, "answered with status 302 (redirects are not followed)"],
])("%s reaches the caller, and nothing that outlives an erasure", async (_, format, [type, payload], reply, cause) => {
  const { app, alerts } = await watched({ events: [type], format }, reply);
  for (let calls = 0; calls < 5; calls++) expect((await app.before(type, payload)).error.message).toContain(NAME);
  await expectCauseWithoutAddress(app, alerts, cause);
  expect((await objectText(app)) + (await databaseText())).not.toContain(NAME);
});

test("a caller's text reaches the log with its control characters escaped", async () => {
  const app = await createApp({});
  await app.after([{ ...userCreated(), "\u009b2J\u202e": 1 }]);
  expect(logText()).toContain("\\u009b2J\\u202e");
  expect(logText()).not.toMatch(/[\u009b\u202e]/);
});

test("the decision keeps the whole cause", async () => {
  const hook = await receiver(allow({ [ADDRESS]: 1 }));
  const app = await createApp({ handlers: [{ id: "hook", url: hook.url, events: [signUp[0]] }] });
  await app.before(...signUp);
  await expect.poll(async () => (await app.api("GET", "/decisions")).text, { timeout: 20_000 }).toContain(NAME);
});

test("the target of an AFTER handler's redirect stays in the attempt alone", async () => {
  const { app, alerts } = await watched({ events: ["after_user_create"] }, redirect);
  const { id } = await app.publish();
  await expectCauseWithoutAddress(app, alerts, "answered with status 302 (redirects are not followed)");
  expect(JSON.stringify(await app.event(id))).toContain(NAME);
});
