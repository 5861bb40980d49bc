/** Filters, paths and times that cannot mean what their author meant. */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { expectRefusal } from "../../support/expectations.ts";
import { deny, receiver } from "../../support/receiver.ts";
import { api, createApp, user } from "../../support/service.ts";
import { databaseText, objectText } from "../../support/stored.ts";

const gate = { id: "gate", url: "https://gate.example/h", events: ["before_user_create", "before_session_create"] };
const withFilter = (filter, fields) => ({ handlers: [{ ...gate, filter, ...fields }] });
const onLogin = { events: ["before_session_create"] };
const statsOf = async (app) => (await app.api("GET", "/stats")).body;

/** Rewrites a text wherever the app's object has stored it, to get what only an earlier release would accept. */
async function storedByOldRelease(document, from, to) {
  const app = await createApp(document);
  await runInDurableObject(app.stub(), (_, { storage }) => {
    storage.sql.exec("UPDATE records SET value = replace(value, ?, ?)", from, to);
    storage.sql.exec("UPDATE versions SET document = replace(document, ?, ?)", from, to);
  });
  await evictDurableObject(app.stub());
  return app;
}

describe("a filter", () => {
  test("reaches a key that has dots in it, so its gate denies", async () => {
    const { url } = await receiver(deny("No admins."));
    const filter = { "payload.claims.https://shop.example/role": "admin" };
    const app = await createApp(withFilter(filter, { url, events: ["before_token_create"] }));
    const ask = (role) =>
      app.before("before_token_create", { user: user(), claims: { "https://shop.example/role": role } });
    expect([app.config.warnings, (await ask("admin")).status, (await ask("buyer")).ok]).toEqual([undefined, 403, true]);
  });

  test.each([
    [{ "payload.identities[0].id": "i1" }, 'write "payload.identities.0.id"'],
    [{ "payload.identities[*].id": "i1" }, 'write "payload.identities.id"'],
    [{ "payload.identities.*.id": "i1" }, 'write "payload.identities.id"'],
    [{ 'payload.claims["https://a.example/r"]': 1 }, 'write "payload.claims.https://a.example/r"'],
    [{ "payload.user.email ": "a" }, 'write "payload.user.email"'],
    [{ "payload.user.\u200bemail": "a" }, 'write "payload.user.email"'],
    [{ "payload.user.email": { endsWith: "@spam.example" } }, "an operator starts with $"],
    [{ $or: [{ payload: { "user.email": { $not: { in: ["a"] } } } }] }, '"in" under "payload.user.email"'],
    [{ type: ["before_user_create", "before_session_create"] }, 'write {"$in": ['],
    [{ type: "before_user_craete" }, 'did you mean "before_user_create"'],
    [{ type: { $nin: ["before_session_creat"] } }, 'did you mean "before_session_create"'],
    [{ type: "before_*" }, "use $startsWith"],
    [{ type: "after_user_create", "payload.user.id": "a" }, "none of the types"],
    [{ $not: { type: { $startsWith: "before_" } } }, "none of the types"],
    [{ "context.timestamp": { $gte: "2026-01-31" } }, "write 1769817600"],
    [{ "context.timestamp": { $gte: 1_769_817_600_000 } }, "write 1769817600"],
    [{ "context.timestamp": { $gte: "yesterday" } }, "is a number"],
    [{ "payload.user": "u1" }, "is an object"],
    [{ "payload.user.id": ["u1", "u2"] }, 'write {"$in": ['],
    [{ "payload.reason": "sign_up" }, "one of login, signup, promote", onLogin],
  ])("%j is refused", async (filter, advice, fields = {}) => {
    const answer = await api("PUT", "/v1/apps/refused", withFilter(filter, fields));
    expectRefusal(answer, 400, "InvalidConfig", "handlers[0].filter", advice);
  });

  test.each([
    [{ "payload.usr.email": "a" }, 'did you mean "user"'],
    [{ "context.userId": "a" }, 'did you mean "user_id"'],
    [{ "payload.user.is_verified": "false" }, "without quotes"],
    [{ "payload.user.email": { $in: [] } }, "empty list"],
  ])("%j could match, and is a warning", async (filter, advice) => {
    const app = await createApp(withFilter(filter));
    expect(app.config.warnings).toEqual([expect.stringContaining(advice)]);
    expect((await statsOf(app)).handlers[0].warnings).toEqual(app.config.warnings);
  });

  test.each([
    { "payload.stats.in": 5, "payload.user.first name": "Jo", "payload.tags": ["a"] },
    { type: { $in: ["before_user_create", "after_user_create"] } },
    { $or: [{ type: "after_user_create" }, { "payload.user.id": { $in: [7, "u", null] } }] },
    { "payload.reason": "anything", "context.timestamp": { $gt: 1_769_817_600 }, "context.ip": "::1" },
    { "payload.identities.id": "i1", "payload.session": { $exists: true }, "payload.constructor": null },
  ])("%j is accepted without a word", async (filter) => {
    expect((await createApp(withFilter(filter))).config.warnings).toBeUndefined();
  });

  test("that an earlier release stored keeps loading, with a warning in each answer and in the stats", async () => {
    const app = await storedByOldRelease(withFilter({ "payload.identities.0.id": "i1" }), "ies.0.id", "ies[0].id");
    const warnings = [expect.stringMatching(/"gate" cannot match.*write "payload.identities.0.id"/)];
    const document = (await app.api("GET", "")).body;
    expect(await statsOf(app)).toMatchObject({ warnings, handlers: [{ warnings }] });
    expect((await app.api("PUT", "", document)).body).toMatchObject({ version: 1, warnings });
    expect((await app.api("PATCH", "/handlers/gate", { enabled: false })).body).toMatchObject({ version: 2, warnings });

    await app.api("PATCH", "/handlers/gate", { filter: null });
    expect((await statsOf(app)).warnings).toEqual([]);
    expectRefusal(await app.api("PUT", "", document), 400, "InvalidConfig", "filter");
    expect((await app.api("POST", "/versions/1/restore")).body).toMatchObject({ version: 4, warnings });
  });
});

describe("a declared path", () => {
  test.each([
    [{ secret_fields: ["$.code"] }, "secret_fields[0]", 'write "code"'],
    [{ secret_fields: ["a", "/sms/code"] }, "secret_fields[1]", 'write "sms.code"'],
    [{ secret_fields: ["#/code"] }, "secret_fields[0]", 'write "code"'],
    [{ secret_fields: ["co\u200bde"] }, "secret_fields[0]", 'write "code"'],
    [{ blocking: true, mutable: ["$.note"] }, "mutable[0]", 'write "note"'],
  ])("%j is refused", async (fields, ...texts) => {
    const answer = await api("PUT", "/v1/apps/refused", { event_types: [{ name: "sms", ...fields }] });
    expectRefusal(answer, 400, "InvalidConfig", ...texts);
  });

  test.each(["$.sms.code", "/sms/code"])(
    "%s from an earlier release is warned of, and hides its field",
    async (path) => {
      const hook = await receiver();
      const event_types = [{ name: "text", secret_fields: ["sms.code"] }];
      const handlers = [{ id: "sender", url: hook.url, events: ["text"] }];
      const app = await storedByOldRelease({ event_types, handlers }, "sms.code", path);
      const warnings = [expect.stringContaining('write "sms.code"')];
      expect((await statsOf(app)).warnings).toEqual(warnings);
      expect((await app.api("PUT", "", (await app.api("GET", "")).body)).body.warnings).toEqual(warnings);

      const code = crypto.randomUUID();
      const { id } = await app.publish({ type: "text", payload: { sms: { code } } });
      expect((await hook.received())[0].json.payload).toEqual({ sms: { code } });
      expect((await app.settled(id)).payload).toEqual({ sms: { code: "[redacted]" } });
      expect((await objectText(app)) + (await databaseText())).not.toContain(code);
    },
  );
});

test("a small number as since or until is refused by every route that takes a time", async () => {
  const app = await createApp({});
  for (const name of ["since", "until"]) {
    const answers = await Promise.all([
      ...["/replays", "/replays/preview"].map((path) => app.api("POST", path, { filter: { [name]: 7 } })),
      ...["/events", "/decisions"].map((path) => app.api("GET", `${path}?${name}=3600`)),
    ]);
    for (const answer of answers) expectRefusal(answer, 400, "InvalidInput", name, "not a duration");
  }
});

test.for([
  [null, "null"],
  [true, "true or false"],
  [[], "a list"],
])("%j as a time is refused with the types that a time may have", async ([since, found]) => {
  const { status, body } = await (await createApp({})).api("POST", "/replays", { filter: { since } });
  expect([status, body.error.message]).toEqual([400, `filter.since: must be text or a number, not ${found}`]);
});
