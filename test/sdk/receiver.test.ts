import { Hono } from "hono";
import { Webhook } from "standardwebhooks";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import {
  addClaims,
  allow,
  createReceiver,
  deny,
  mutate,
  VerificationError,
  verify,
  verifyWebhook,
} from "../../src/sdk/receiver.ts";
import { signedRequest } from "../../src/sdk/testing.ts";
import { rejection } from "../support/clients.ts";
import { receiver } from "../support/receiver.ts";
import { createApp, userCreated } from "../support/service.ts";

const SECRET = `whsec_${btoa("s".repeat(32))}`;
const FORMATS = ["authgear", "skygear", "skygear-next", "gel", "standard"];
const BODY = JSON.stringify({ id: "e", seq: 1, type: "user_sync", payload: { user: { id: "u" } }, context: {} });

const toRequest = ({ headers, body }) => new Request("https://handler.test/hook", { method: "POST", headers, body });
const changed = (delivery, headers) => ({ ...delivery, headers: { ...delivery.headers, ...headers } });
const stripped = ({ headers, body }) => ({
  body,
  headers: Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith("webhook-"))),
});

async function setUp(format, events = ["*"], secret = SECRET) {
  const hook = await receiver();
  return { hook, app: await createApp({ handlers: [{ id: "h", url: hook.url, events, format, secret }] }) };
}

/** Signed by the stock library, `ageSeconds` ago. */
function signed(ageSeconds = 0, body = BODY) {
  const seconds = Math.floor(Date.now() / 1000) - ageSeconds;
  const signature = new Webhook(SECRET).sign("e", new Date(seconds * 1000), body);
  return { body, headers: { "webhook-id": "e", "webhook-timestamp": `${seconds}`, "webhook-signature": signature } };
}

async function refusal(...input) {
  const error = await rejection(verify(...input));
  expect(error).toBeInstanceOf(VerificationError);
  return error.message;
}

describe.each(FORMATS)("a real delivery in the format %s", (format) => {
  const hasBodySignature = format !== "standard";

  test.each([SECRET, "a plain sécret"])("gives one shape of event with the secret %s", async (secret) => {
    const { app, hook } = await setUp(format, ["after_user_create"], secret);
    // These keys stand at the top of a gel body, where they could pass for another format's.
    const payload = { ...userCreated("é😀", { n: 2n ** 60n + 1n }).payload, type: "x", event: "x", payload: {} };
    const context = { timestamp: 1_700_000_000, request_id: "r" };
    const { id, seq } = await app.publish({ type: "after_user_create", payload }, { context });
    const [delivery] = await hook.received();

    const plain = { format: "authgear", seq, context: { ...context, user_id: null, identity_id: null } };
    const expected = {
      "skygear-next": { format, seq: null, context: expect.objectContaining({ timestamp: null, request_id: "r" }) },
      gel: { format, seq: null, context: { ...plain.context, request_id: null } },
      standard: { ...plain, format },
    };
    const event = { id, type: "after_user_create", payload, test: false, ...(expected[format] ?? plain) };
    const bytes = new TextEncoder().encode(delivery.body);
    for (const form of [toRequest(delivery), delivery, { ...delivery, body: bytes }]) {
      expect(await verify(form, secret)).toEqual(event);
    }
    if (hasBodySignature)
      expect(await verify(stripped(delivery), secret, { acceptBodySignature: true })).toEqual(event);

    const built = await signedRequest({ type: event.type, payload, context, id, seq, secret, format });
    expect(await built.text()).toBe(delivery.body);
    expect(Object.keys(delivery.headers)).toEqual(expect.arrayContaining([...built.headers.keys()]));
  });

  test("is refused with another secret, a changed body, or its timestamp stripped", async () => {
    const { app, hook } = await setUp(format, ["after_user_create"]);
    await app.publish();
    const [delivery] = await hook.received();
    const tampered = { ...delivery, body: delivery.body.replace("user-1", "user-2") };
    const lax = { acceptBodySignature: true };
    expect(await refusal(delivery, "another")).toContain("does not match");
    expect(await refusal(tampered, SECRET)).toContain("does not match");
    expect(await refusal(stripped(tampered), SECRET, lax)).toContain(
      hasBodySignature ? "does not match" : "no signature",
    );
    expect(await refusal(stripped(delivery), SECRET)).toContain("webhook-id is missing");
    expect(await refusal(changed(delivery, { "webhook-timestamp": "1" }), SECRET, lax)).toContain("within 300 s");
  });

  test("from the test call is marked", async () => {
    const { app, hook } = await setUp(format);
    await app.api("POST", "/handlers/h/test", { type: "IdentityCreated" });
    const event = await verify((await hook.received())[0], SECRET);
    expect([event.test, Object.keys(event.payload)]).toEqual([true, ["identity_id"]]);
  });
});

test.each(["authgear", "skygear", "skygear-next", "standard"])(
  "the answers have their effect in the format %s",
  async (format) => {
    const { app, hook } = await setUp(format, ["before_*"]);
    const ask = () => app.before("before_user_create", userCreated().payload);
    await ask();
    const event = await verify((await hook.received())[0], SECRET);
    const resultOf = async (response) => {
      await hook.reply({ status: response.status, body: await response.text() });
      return ask();
    };

    expect(await resultOf(allow(event))).toMatchObject({ ok: true, mutations: {} });
    const mutations = { metadata: { n: 2n ** 60n + 1n }, is_disabled: true };
    expect((await resultOf(mutate(event, mutations))).mutations).toEqual(mutations);
    const denial = await resultOf(deny(event, "Closed.", { code: 7 }));
    expect(denial.error.info).toEqual({ reasons: [{ reason: "Closed.", data: { code: 7 } }] });
    expect((await resultOf(deny(event, " "))).error.info).toEqual({ reasons: [{ reason: "Denied." }] });
    const circular = {};
    circular.code = circular;
    expect((await resultOf(deny(event, "No.", circular))).error.info).toEqual({ reasons: [{ reason: "No." }] });

    const asJson = (answer) => resultOf(Response.json(answer));
    expect(await asJson(allow(event))).toMatchObject({ ok: true, mutations: {} });
    expect((await asJson(mutate(event, { is_disabled: true }))).mutations).toEqual({ is_disabled: true });
    expect((await asJson(deny(event, "No.", { code: 7n }))).error.info.reasons).toEqual([
      { reason: "No.", data: { code: 7 } },
    ]);
  },
);

test("during a rotation the old secret, the new one, or a list with either verifies", async () => {
  const { app, hook } = await setUp("authgear");
  const { secret } = (await app.api("POST", "/handlers/h/rotate-secret", {})).body;
  await app.publish();
  const [delivery] = await hook.received();
  for (const secrets of [SECRET, secret, ["wrong", undefined, secret]]) {
    expect((await verify(delivery, secrets)).id).toBe(delivery.json.id);
  }
});

test("the replay window reaches both ways, and can be set", async () => {
  for (const age of [200, -200]) expect((await verify(signed(age), SECRET)).id).toBe("e");
  for (const age of [400, -400]) expect(await refusal(signed(age), SECRET)).toContain("within 300 s");
  expect((await verify(signed(400), SECRET, { toleranceSeconds: 600 })).id).toBe("e");
  expect(await refusal(signed(200), SECRET, { toleranceSeconds: 100 })).toContain("within 100 s");
});

test("the id and the timestamp are signed, and a signature must match whole", async () => {
  const good = signed();
  const signature = good.headers["webhook-signature"];
  for (const headers of [
    { "webhook-id": "other" },
    { "webhook-timestamp": signed(10).headers["webhook-timestamp"] },
    ...[signature.slice(0, -1), `${signature}=`, signature.replace("v1", "v2"), " "].map((text) => ({
      "webhook-signature": text,
    })),
  ]) {
    expect(await refusal(changed(good, headers), SECRET)).toContain("does not match");
  }
  expect(await refusal(changed(good, { "webhook-timestamp": "NaN" }), SECRET)).toContain("not Unix seconds");
  expect(await refusal(stripped(good), SECRET, { acceptBodySignature: true })).toContain("no signature");
});

test("a signed body that is no event, and an endless one, are refused", async () => {
  for (const body of ["", "[]", "{}", "{"]) expect(await refusal(signed(0, body), SECRET)).toContain("not an event");
  const endless = new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(65_536)) });
  expect(await refusal(toRequest({ ...signed(), body: endless }), SECRET)).toContain("1 MiB");
});

test("the receiver's own mistakes are TypeErrors that name the cause", async () => {
  const read = toRequest(signed());
  await read.text();
  for (const [input, message] of [
    [[signed(), undefined], "no secret"],
    [[signed(), ["", undefined]], "no secret"],
    [[signed(), "whsec_!"], "base64"],
    [[signed(), SECRET, { toleranceSeconds: Number.NaN }], "toleranceSeconds"],
    [[{ ...signed(), body: JSON.parse(BODY) }, SECRET], "Parsed JSON"],
    [[read, SECRET], "already read"],
  ]) {
    const error = await rejection(verify(...input));
    expect([error.name, error.message]).toEqual(["TypeError", expect.stringContaining(message)]);
  }
});

test("the middleware hands on the event, also after the body was read, and stops all else with a 401", async () => {
  const seen = [];
  const handle = (c) => {
    seen.push(c.var.event.type);
    return allow(c.var.event);
  };
  const verified = verifyWebhook((c) => c.env.SECRET);
  const plain = new Hono().post("/hook", verified, handle);
  const reading = new Hono().use((c, next) => c.req.json().then(next)).post("/hook", verifyWebhook(SECRET), handle);
  for (const app of [plain, reading]) {
    expect((await app.fetch(toRequest(signed(0, ` ${BODY}`)), { SECRET })).status).toBe(200);
    const refused = await app.fetch(toRequest(signed(400)), { SECRET });
    expect([refused.status, (await refused.json()).error.reason]).toEqual([401, "InvalidSignature"]);
  }
  expect(seen).toEqual(["user_sync", "user_sync"]);
});

test("claims, demands and a title have their effect", async () => {
  const types = ["before_token_create", "oidc.id_token.pre_create", "authentication.pre_initialize"];
  const { app, hook } = await setUp("authgear", types);
  async function resultOf(type, payload, answer) {
    const response = answer(await verify(await signedRequest({ type, payload, secret: SECRET }), SECRET));
    await hook.reply({ body: await response.text() });
    return app.before(type, payload);
  }
  const { user, identities } = userCreated().payload;
  const [given, claims] = [{ sub: "u" }, { sub: "u", plan: "pro" }];
  const addPlan = (event) => addClaims(event, { plan: "pro" });
  expect((await resultOf(types[0], { user, claims: given }, addPlan)).mutations).toEqual({ claims });
  const idToken = await resultOf(types[1], { user, identities, id_token: { payload: given } }, addPlan);
  expect(idToken.mutations).toEqual({ id_token: { payload: claims } });

  const [login, constraints] = [{ authentication_context: {} }, { amr: ["mfa"] }];
  expect(await resultOf(types[2], login, (event) => allow(event, { constraints }))).toMatchObject({ constraints });
  const denial = await resultOf(types[2], login, (event) => deny(event, { title: "Closed", reason: "Until May." }));
  expect(denial.error.info.reasons).toEqual([{ title: "Closed", reason: "Until May." }]);
  expect(allow({ format: "skygear-next" }, { constraints }).status).toBe(403);
  expect(() => addPlan({ type: "before_user_create", payload: {} })).toThrow("has no claims");
});

test.each([`v1,${SECRET}`, ` ${SECRET}\n`, `"${SECRET}"`, `${SECRET}\u200b`, SECRET.slice(6)])(
  "the pasted secret %j verifies",
  async (pasted) => expect((await verify(signed(), pasted)).id).toBe("e"),
);

test.each([
  [" ", "white space"],
  [`whsk_${btoa("s".repeat(32))}`, "private key"],
  [`v1,${SECRET} `, undefined],
])("the secret %j is first tried as given, as the first release stored it", async (stored, cause) => {
  const delivery = signed();
  const key = new Webhook(new TextEncoder().encode(stored), { format: "raw" });
  const signature = key.sign("e", new Date(delivery.headers["webhook-timestamp"] * 1000), BODY);
  expect((await verify(changed(delivery, { "webhook-signature": signature }), stored)).id).toBe("e");
  if (!cause) return;
  const error = await rejection(verify(delivery, stored));
  expect(error.message).toContain(cause);
  expect(await error.getResponse().text()).not.toContain(cause);
});

test("a Lambda event verifies, and a body that was changed on its way is named", async () => {
  const { headers, body } = signed();
  expect((await verify({ headers, body: btoa(body), isBase64Encoded: true }, SECRET)).id).toBe("e");
  expect((await verify({ headers, body, isBase64Encoded: false }, SECRET)).id).toBe("e");
  expect(await refusal({ headers, body: btoa(body) }, SECRET)).toContain("base64");
  expect(await refusal({ headers, body: JSON.stringify(body) }, SECRET)).toContain("encoded again");
  expect(await refusal({ headers, body: "" }, SECRET)).toContain("empty");
});

describe("what JSON cannot hold", () => {
  const event = { type: "before_token_create", format: "authgear", payload: { claims: { sub: "u" } } };

  test.each([
    [Promise.resolve({ plan: "pro" }), " is a promise; await it"],
    [{ plan: Promise.resolve("pro") }, ".plan: an instance of Promise"],
    [{ roles: new Set(["admin"]) }, ".roles: an instance of Set"],
    [new Map([["plan", "pro"]]), ": an instance of Map"],
    [{ quota: [Number.NaN] }, ".quota[0]: a number that is not finite"],
  ])("is refused by addClaims and mutate, with its path (%#)", (value, problem) => {
    expect(() => addClaims(event, value)).toThrow(`addClaims: claims${problem}`);
    expect(() => mutate(event, value)).toThrow(`mutate: mutations${problem}`);
  });

  test("includes a list in place of claims, but no date, big integer or class with toJSON", async () => {
    expect(() => addClaims(event, ["admin"])).toThrow("must be an object");
    class Claims {
      hash = "hush";
      toJSON() {
        return { at: new Date(0), n: 2n ** 60n };
      }
    }
    expect(await addClaims(event, new Claims()).text()).toContain(
      '{"claims":{"sub":"u","at":"1970-01-01T00:00:00.000Z","n":1152921504606846976}}',
    );
  });
});

describe("createReceiver", () => {
  const NEUTRAL = "This is not possible right now. Please try again later.";
  const alreadyRead = (response) => response.text().then(() => response);

  function quietErrors() {
    const spy = vi.spyOn(console, "error").mockImplementation(() => undefined);
    onTestFinished(() => spy.mockRestore());
    return spy.mock.calls;
  }

  async function answerTo(type, on, format = "authgear") {
    const { fetch } = createReceiver({ secret: async () => SECRET, on });
    const response = await fetch(await signedRequest({ type, format, secret: SECRET }));
    return { status: response.status, ...JSON.parse((await response.text()) || "{}") };
  }

  test("calls the function of the event's type, and no other", async () => {
    const seen = [];
    const on = {
      before_user_create: (event) => mutate(event, { metadata: { email: event.payload.user.email } }),
      user_sync: async ({ type }) => seen.push(type),
    };
    const mutations = { metadata: { email: "sample@example.com" } };
    expect(await answerTo("before_user_create", on)).toEqual({ status: 200, is_allowed: true, mutations });
    for (const format of FORMATS) {
      for (const type of ["user_sync", "user.created"])
        expect(await answerTo(type, on, format)).toEqual({ status: 204 });
    }
    expect(seen).toEqual(FORMATS.map(() => "user_sync"));
  });

  describe.each(["before_user_create", "user.pre_create", { name: "invoice.sending", blocking: true }])(
    "for %j",
    (type) => {
      const name = type.name ?? type;

      test.each([
        ["no function", undefined, "no function"],
        ["nothing", () => undefined, "no verdict"],
        ["true", () => true, "no verdict"],
        ["a response without a verdict", () => new Response("ok"), "no verdict"],
        ["a denial that was read", (event) => alreadyRead(deny(event, "Closed.")), "already read"],
        ["demands that are a promise", (event) => allow(event, Promise.resolve({})), "await it"],
        ["demands in a Set", (event) => allow(event, { constraints: { amr: new Set(["mfa"]) } }), "constraints.amr"],
      ])("%s is a denial that tells only the operator why", async (_, act, why) => {
        quietErrors();
        const denial = { status: 200, is_allowed: false, reason: NEUTRAL, misconfigured: expect.stringContaining(why) };
        expect(await answerTo(type, { [name]: act })).toEqual(denial);
      });

      test.each([
        ["a plain denial", () => ({ is_allowed: false, reason: "Closed." })],
        ["a thrown denial", (event) => Promise.reject(deny(event, "Closed."))],
      ])("%s is the handler's own", async (_, act) => {
        expect(await answerTo(type, { [name]: act })).toEqual({ status: 200, is_allowed: false, reason: "Closed." });
      });

      test("no function is a denial in the format skygear-next", async () => {
        expect(await answerTo(type, {}, "skygear-next")).toEqual({
          status: 403,
          message: NEUTRAL,
          misconfigured: expect.stringContaining(name),
        });
      });
    },
  );

  test("a plain answer goes whole, so that the service sees a key in the wrong place", async () => {
    const answer = { is_allowed: true, claims: { plan: "pro" } };
    expect(await answerTo("before_token_create", { before_token_create: () => answer })).toEqual({
      status: 200,
      ...answer,
    });
  });

  test("a bare 403 denies, and a type named like a method of every object has no function", async () => {
    const on = { before_user_create: () => new Response(null, { status: 403 }) };
    expect(await answerTo("before_user_create", on)).toMatchObject({ status: 200, is_allowed: false });
    expect(await answerTo("before_user_create", on, "skygear-next")).toMatchObject({
      status: 403,
      message: expect.any(String),
    });
    expect(await answerTo("org.closing", { "org.closing": on.before_user_create })).toMatchObject({
      status: 403,
      is_allowed: false,
    });
    expect((await answerTo("constructor", {})).misconfigured).toContain("no function");
  });

  test.each(["user_sync", "org.created"])("%s comes again if its function throws or asks for it", async (type) => {
    const errors = quietErrors();
    const failure = await answerTo(type, { [type]: () => Promise.reject(new Error("hush")) });
    expect([failure.status, JSON.stringify(failure).includes("hush")]).toEqual([500, false]);
    expect(errors.flat()).toContainEqual(new Error("hush"));
    expect(await answerTo(type, { [type]: () => new Response(null, { status: 429 }) })).toEqual({ status: 429 });
    expect((await answerTo(type, {}, "skygear-next")).status).toBe(204);
  });

  test("a bad signature gets a 401, and a missing secret a 500 that says so; neither reaches a function", async () => {
    quietErrors();
    const seen = [];
    const on = { user_sync: (event) => seen.push(event) };
    expect((await createReceiver({ secret: "other", on }).fetch(toRequest(signed()))).status).toBe(401);
    const strict = createReceiver({ secret: SECRET, on, toleranceSeconds: 100 });
    expect((await strict.fetch(toRequest(signed(200)))).status).toBe(401);
    const unset = await createReceiver({ secret: undefined, on }).fetch(toRequest(signed()));
    expect([unset.status, await unset.text(), seen]).toEqual([500, expect.stringContaining("no secret"), []]);
  });

  test.each([
    [undefined, "on is missing"],
    [{ "before_*": allow }, "pattern"],
    [{ user_sync: true }, "not a function"],
  ])("the functions %j are refused at once", (on, message) => {
    expect(() => createReceiver({ secret: SECRET, on })).toThrow(message);
  });
});
