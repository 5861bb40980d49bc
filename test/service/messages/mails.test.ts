/** Mail handlers, against stand-ins for the providers. */
import { describe, expect, test } from "vitest";
import { expectRefusal } from "../../support/expectations.ts";
import { logged } from "../../support/logs.ts";
import { FROM, mailHandler, RESET_TOKEN, RESET_URL, resetRequested } from "../../support/mail.ts";
import { API_KEY } from "../../support/providers.ts";
import { receiver } from "../../support/receiver.ts";
import { createApp, FAST_RETRY, userCreated } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";

const RESEND = { as: "resend" };
const WELCOME = { subject: "Welcome to {{ product }}", text: "Hello {{ payload.user.name }}" };
const welcoming = (template) => ({
  events: ["after_user_create"],
  message: { from: FROM, templates: { after_user_create: { ...WELCOME, ...template } } },
});
const signUp = (fields) => userCreated("user-1", { email: "jo@mail.example", name: "Jo", ...fields });
const code = (to) => ({ type: "OneTimeCodeRequested", payload: { one_time_code: "482139", ...to } });
const attempted = ({ attempts }) => attempts.length > 0;

async function stage(fields, replies = [RESEND], settings = {}) {
  const provider = await receiver(...replies);
  const app = await createApp({ handlers: [mailHandler(provider.url, fields)], retry: FAST_RETRY, ...settings });
  const send = async (event, wanted) => app.settled((await app.publish(event)).id, wanted);
  return { app, provider, send };
}

describe("the default mail", () => {
  const ids = { identity_id: "user-1", email_factor_id: "f", email: "jo@mail.example" };
  const link = "https://shop.example/go?token=t0ken&next=%2F";
  const organization = { id: "o", name: "<b>Acme</b>\nInc" };

  test.each([
    ["PasswordResetRequested", { reset_token: "t", reset_url: link }, "Reset your Shop password"],
    [
      "EmailVerificationRequested",
      { verification_token: "t", verification_url: link },
      "Confirm your email address for Shop",
    ],
    ["MagicLinkRequested", { magic_link_token: "t", magic_link_url: link }, "Sign in to Shop"],
    ["InvitationRequested", { organization, invitation_url: link }, "You are invited to an organization on Shop"],
  ])("for %s has the link in both parts, and the stored event does not", async (type, fields, subject) => {
    const { provider, send } = await stage({ events: [type] });
    const event = await send({ type, payload: { ...ids, ...fields } });
    const [mail] = await provider.accepted();
    expect(mail).toMatchObject({ from: FROM, to: ["jo@mail.example"], subject });
    expect(mail.text).toContain(`\n${link}\n`);
    expect(mail.html).toContain('href="https://shop.example/go?token=t0ken&amp;next=%2F"');
    expect(mail.html + mail.text).not.toMatch(/this code|\{[{%]/);
    expect(mail.html).not.toContain("<b>");
    expect(JSON.stringify(event)).not.toContain("t0ken");
  });

  test("for an invitation has nothing in the organization's name that a mail program would make a link", async () => {
    const { provider, send } = await stage({ events: ["InvitationRequested"] });
    const named = { id: "o", name: "Acme Inc. https://evil.example eve@evil.example" };
    await send({ type: "InvitationRequested", payload: { ...ids, organization: named, invitation_url: link } });
    const [{ text, html }] = await provider.accepted();
    expect(text + html).not.toMatch(/evil\.example|:\/\/evil/);
    expect(text.replaceAll("\u200b", "")).toContain(named.name);
  });

  test("shows a code beside the link, in its place, or alone, and never in the subject", async () => {
    const { provider, send } = await stage();
    const stored = await send(resetRequested({ one_time_code: "482139" }));
    await send(resetRequested({ one_time_code: "482139", reset_url: null }));
    await send(code({ email: "jo@mail.example", purpose: "forget-password" }));
    const mails = await provider.accepted();
    expect(mails.map(({ text }) => /.*this code.*\n+482139/.exec(text)[0])).toEqual([
      "Or enter this code:\n482139",
      "Enter this code:\n482139",
      "Enter this code in Shop to reset your password.\n\n482139",
    ]);
    expect(
      mails.map(({ html, subject }) => [html.includes(">482139<"), html.includes("href"), /\d/.test(subject)]),
    ).toEqual([
      [true, true, false],
      [true, false, false],
      [true, false, false],
    ]);
    expect(stored.payload).toMatchObject({ one_time_code: "[redacted]", reset_url: "[redacted]" });
  });

  test.each([
    [{ from: "auth@shop.example" }, "auth@shop.example", "shop.example"],
    [{ from: "Shop, Inc. <auth@shop.example>" }, '"Shop, Inc." <auth@shop.example>', "Shop, Inc."],
    [{ from: '"Bücher" <auth@shop.example>', product: "{{ type }}" }, "Bücher <auth@shop.example>", "{{ type }}"],
  ])("with %j names its sender and its product", async (message, from, product) => {
    const { provider, send } = await stage({ message });
    await send(resetRequested());
    expect(await provider.accepted()).toMatchObject([{ from, subject: `Reset your ${product} password` }]);
  });
});

describe("with Resend", () => {
  test("a mail whose acceptance was never heard is retried unchanged, and goes out once", async () => {
    const template = { text: "At {{ 'now' | date: '%s %L' }}" };
    const { provider, send } = await stage(welcoming(template), [{ ...RESEND, drop: true }, { status: 500 }, RESEND]);
    await send(signUp());
    const requests = await provider.requests();
    expect(requests).toHaveLength(3);
    expect(new Set(requests.map(({ headers, body }) => headers["idempotency-key"] + body)).size).toBe(1);
    expect(await provider.accepted()).toHaveLength(1);
  });

  test("each redelivery and each replay is a new mail, and a replay's preview says so", async () => {
    const { app, provider, send } = await stage();
    const { id } = await send(resetRequested());
    const replay = { filter: {}, handler: "mail" };
    for (const count of [2, 3]) {
      await app.api("POST", `/events/${id}/redeliver`, {});
      await app.settled(id, ({ attempts }) => attempts.length === count);
    }
    expect((await app.api("POST", "/replays/preview", replay)).body).toMatchObject({ deliveries: 1, mails: 1 });
    for (const count of [5, 7]) {
      await provider.reply({ ...RESEND, drop: true }, RESEND);
      await app.api("POST", "/replays", replay);
      await app.settled(id, ({ attempts }) => attempts.length === count);
    }
    expect(await provider.accepted()).toHaveLength(5);
  });

  test("a refusal shows Resend's words, and the mail goes out once the sender is mended", async () => {
    const { app, provider, send } = await stage({ message: { from: "auth@other.example" } });
    const { id, attempts } = await send(resetRequested(), attempted);
    expect(attempts[0]).toMatchObject({ status_code: 403, response_body: "The other.example domain is not verified." });
    await app.api("PATCH", "/handlers/mail", { message: { from: FROM } });
    await app.settled(id);
    const keys = (await provider.requests()).map(({ headers }) => headers["idempotency-key"]);
    expect(keys.at(-1)).not.toBe(keys[0]);
  });

  test("secrets in a refusal are masked, and nothing but its message is kept", async () => {
    const message = `Key ${API_KEY}, link ${RESET_URL.replace("&", "&amp;")}, token ${RESET_TOKEN}, code 482139.`;
    const replies = [{ status: 422, json: { message, text: RESET_URL } }, { status: 400, echo: true }, { echo: true }];
    const { send } = await stage({}, replies);
    const { attempts } = await send(resetRequested({ one_time_code: "482139" }));
    expect(attempts.map(({ response_body }) => response_body)).toEqual([
      "Key [redacted], link [redacted], token [redacted], code [redacted].",
      null,
      null,
    ]);
  });
});

describe("with Postmark", () => {
  const postmark = { format: "postmark", headers: { "X-Postmark-Server-Token": API_KEY } };

  test("tracking is off", async () => {
    const message = { from: FROM, reply_to: "help@shop.example" };
    const { provider, send } = await stage({ ...postmark, message }, [{ as: "postmark" }]);
    await send(resetRequested());
    expect(await provider.accepted()).toEqual([
      {
        From: FROM,
        To: "jo@mail.example",
        ReplyTo: "help@shop.example",
        Subject: "Reset your Shop password",
        TextBody: expect.stringContaining(RESET_URL),
        HtmlBody: expect.stringContaining(RESET_TOKEN),
        TrackLinks: "None",
        TrackOpens: false,
      },
    ]);
  });

  test("a refusal that quotes the person is erased with them, and never reaches the handler's health", async () => {
    const retry = { ...FAST_RETRY, give_up_after_seconds: 0.1 };
    const { app, send } = await stage(postmark, [{ as: "postmark" }], { retry });
    const { id, attempts } = await send(resetRequested({ email: "bounced@mail.example" }), "failed");
    expect(attempts[0].response_body).toBe("Inactive recipient: bounced@mail.example");
    expect((await app.api("GET", "/stats")).text).not.toContain("bounced@");
    await app.api("DELETE", "/users/user-1");
    expect(JSON.stringify(await app.settled(id, ({ erased }) => erased))).not.toContain("bounced@");
  });
});

describe("a provider's refusal", () => {
  const formats = { resend: {}, postmark: { format: "postmark", headers: { "X-Postmark-Server-Token": API_KEY } } };

  test.each([
    ["postmark", "bounced@mail.example"],
    ["postmark", "jo@nowhere"],
    ["resend", "jo@nowhere"],
  ])("by %s of the recipient %s ends the delivery, and says nothing of the handler's health", async (as, email) => {
    const { app, provider, send } = await stage(formats[as], [{ as }], { retry: {} });
    const { events } = await app.after(Array(5).fill(resetRequested({ email })));
    for (const { id } of events) {
      expect(await app.settled(id, attempted)).toMatchObject({
        deliveries: [{ status: "failed", cause: "the provider refuses mail to this recipient" }],
        attempts: [{ status_code: 422, response_body: expect.any(String) }],
      });
    }
    expect(logged("webhook_permanently_failed", app.id)).toHaveLength(5);
    expect(logged("handler_unhealthy", app.id)).toEqual([]);
    await send(resetRequested());
    await app.api("POST", `/events/${events[0].id}/redeliver`, {});
    expect((await app.settled(events[0].id, ({ attempts }) => attempts.length === 2)).status).toBe("failed");
    expect(await provider.count()).toBe(7);
  });

  test.each([
    ["postmark", { ErrorCode: 300, Message: "Invalid 'From' address: 'auth@shop.example'." }],
    ["postmark", { ErrorCode: 405, Message: "Not allowed to send" }],
    ["resend", { name: "validation_error", message: "Invalid `from` field." }],
  ])("by %s with %j can be mended, so it is retried", async (as, json) => {
    const { send } = await stage(formats[as], [{ status: 422, json }, { as }]);
    expect((await send(resetRequested())).attempts).toHaveLength(2);
  });
});

test("a mail is not sent again when another handler is retried", async () => {
  const [provider, crm] = [await receiver(RESEND), await receiver({ status: 500, delayMs: 200 }, { status: 500 }, {})];
  const handlers = [mailHandler(provider.url, welcoming()), { id: "crm", url: crm.url, events: ["after_*"] }];
  const app = await createApp({ handlers, retry: FAST_RETRY });
  await app.settled((await app.publish(signUp())).id);
  expect([await provider.count(), await crm.count()]).toEqual([1, 3]);
});

test("two handlers of one provider mail one event to the user and to the team", async () => {
  const provider = await receiver(RESEND);
  const team = { ...welcoming({ to: " team@shop.example\n" }), id: "team" };
  const app = await createApp({ handlers: [mailHandler(provider.url, welcoming()), mailHandler(provider.url, team)] });
  await app.settled((await app.publish(signUp())).id);
  expect((await provider.accepted()).flatMap(({ to }) => to).sort()).toEqual(["jo@mail.example", "team@shop.example"]);
});

test.each([
  ["no address", welcoming(), signUp({ email: null }), "has no email address"],
  ["two addresses", welcoming(), signUp({ email: "jo@mail.example,eve@mail.example" }), "not exactly one"],
  [
    "a name around the address",
    welcoming(),
    signUp({ email: "jo@mail.example <eve@mail.example>" }),
    "not exactly one",
  ],
  ["a second header", welcoming(), signUp({ email: "jo@mail.example\r\nBcc: eve" }), "not exactly one"],
  ["an encoded word", welcoming(), signUp({ email: "=?utf-8?q?eve=40b.example=3e?=@mail.example" }), "not exactly one"],
  ["a list", welcoming(), signUp({ email: ["jo@mail.example"] }), "not exactly one"],
  ["a `to` that is empty", welcoming({ to: "{{ payload.nobody }}" }), signUp(), "to does not come to exactly one"],
  ["no link and no code", {}, resetRequested({ reset_url: null }), "needs reset_url or one_time_code"],
])("with %s the delivery fails at once, and nothing is sent", async (_, fields, event, cause) => {
  const { app, provider, send } = await stage(fields, [RESEND], { retry: {} });
  const failed = await send(event, "failed");
  expect([failed.deliveries[0].cause, failed.attempts]).toEqual([expect.stringContaining(cause), []]);
  expect(await provider.count()).toBe(0);
  expect(logged("webhook_permanently_failed", app.id)).toMatchObject([{ cause: failed.deliveries[0].cause }]);
  expect((await app.api("GET", "/stats")).body.handlers[0].after.health).not.toMatch(/failing|unhealthy/);
});

test("a mail that could not be written is sent by a redelivery once there is a template, and holds up no other", async () => {
  const { app, provider, send } = await stage({ ordered: true });
  const { id } = await app.publish(resetRequested({ reset_url: null }));
  await send(resetRequested());
  const templates = {
    PasswordResetRequested: { subject: "Reset", text: "https://shop.example/{{ payload.reset_token }}" },
  };
  await app.api("PATCH", "/handlers/mail", { message: { from: FROM, templates } });
  await app.api("POST", `/events/${id}/redeliver`, {});
  await app.settled(id);
  expect((await provider.accepted())[1]).toEqual({
    from: FROM,
    to: ["jo@mail.example"],
    subject: "Reset",
    text: `https://shop.example/${RESET_TOKEN}`,
  });
});

test("a code for a phone is not for a mail handler, live or in a replay", async () => {
  const { app, provider } = await stage();
  const toPhone = code({ phone_number: "+493012345678" });
  expect(await app.after([toPhone])).toMatchObject({ events: [], warnings: [expect.stringContaining("phone number")] });
  await eventually(async () => (await app.api("GET", "/stats")).text.includes("sends text messages"), "the warning");

  const sms = await receiver();
  await app.api("PUT", "/handlers/sms", { url: sms.url, events: [toPhone.type] });
  const { deliveries } = await app.settled((await app.publish(toPhone)).id);
  expect(deliveries.map(({ handler }) => handler)).toEqual(["sms"]);
  expect((await app.api("POST", "/replays/preview", { filter: {}, handler: "mail" })).body.deliveries).toBe(0);
  expect(await provider.count()).toBe(0);
});

test("a test mail goes only to the address that is named", async () => {
  const { app, provider } = await stage(welcoming({ to: "team@shop.example" }));
  const sendTest = (body) => app.api("POST", "/handlers/mail/test", body);
  expectRefusal(await sendTest({}), 400, "InvalidInput", "to: is required");
  expectRefusal(await sendTest({ to: "a@shop.example, b@shop.example" }), 400, "InvalidInput", "exactly one");
  const answers = [await sendTest({ to: "me@shop.example" }), await sendTest({ to: "me@shop.example" })];
  expect(answers.map(({ body, text }) => [body.ok, text.includes(API_KEY)])).toEqual([
    [true, false],
    [true, false],
  ]);
  expect((await provider.accepted()).map(({ to }) => to)).toEqual([["me@shop.example"], ["me@shop.example"]]);
});

describe("links and codes for other handlers", () => {
  async function bodiesFor(event) {
    const [own, gel] = [await receiver(), await receiver()];
    const events = [event.type];
    const app = await createApp({
      handlers: [
        { id: "own", url: own.url, events },
        { id: "gel", url: gel.url, events, format: "gel" },
      ],
    });
    const stored = await app.settled((await app.publish(event)).id);
    return { stored: stored.payload, own: (await own.received())[0].json.payload, gel: (await gel.received())[0].json };
  }

  test("the plugin's link gets its token back, and is left out of Gel's body", async () => {
    const reset_url = RESET_URL.replace(RESET_TOKEN, "{authhooks:token}");
    const { own, gel } = await bodiesFor(resetRequested({ reset_url }));
    expect(own.reset_url).toBe(RESET_URL);
    expect(Object.keys(gel)).toEqual(["event_type", "event_id", "timestamp", "identity_id", "email", "reset_token"]);
  });

  test.each([
    { reset_url: RESET_URL, one_time_code: "482139" },
    { reset_url: { web: RESET_URL }, one_time_code: 482139 },
  ])("a caller's own %j reaches them as in release 0.2.0, and is secret", async (fields) => {
    const stored = { reset_url: "[redacted]", one_time_code: "[redacted]" };
    expect(await bodiesFor(resetRequested(fields))).toMatchObject({ stored, own: fields, gel: fields });
  });
});
