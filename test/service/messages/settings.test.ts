/** What is checked when a mail or chat handler is saved, and its preview. These tests publish no event. */
import { expect, test } from "vitest";
import { expectRefusal } from "../../support/expectations.ts";
import { FROM, mailHandler } from "../../support/mail.ts";
import { api, createApp } from "../../support/service.ts";

const mail = (fields) => mailHandler("https://mail.example/emails", fields);
const chat = (fields) => ({
  id: "chat",
  url: "https://chat.example/hook",
  format: "slack",
  events: ["after_user_create"],
  ...fields,
});
const withTemplate = (template, type = "PasswordResetRequested") =>
  mail({ message: { from: FROM, templates: { [type]: { subject: "s", text: "t", ...template } } } });
const AT = "message.templates.PasswordResetRequested";

test.each([
  ["message.from: is required", mail({ message: undefined })],
  ["message.from: must be one email address", mail({ message: { from: "a@shop.example, b@shop.example" } })],
  ["message.from: must be one email address", mail({ message: { from: "Shop\r\nBcc: eve <a@shop.example>" } })],
  ["message.reply_to: must be one email address", mail({ message: { from: FROM, reply_to: "help" } })],
  ["no template for after_user_create,", mail({ events: ["after_user_create"] })],
  ["no template for after_user_update or for", chat({ events: ["after_user_*"] })],
  [`${AT}.text: is not valid Liquid: tag {% if a %} not closed`, withTemplate({ text: "{% if a %}" })],
  [
    `${AT}.html: is not valid Liquid: undefined filter: shout`,
    withTemplate({ html: "{% if a %}{{ a | shout }}{% endif %}" }),
  ],
  [`${AT}.to: is not valid Liquid`, withTemplate({ to: "{{ a" })],
  ['tag "include" not found', withTemplate({ text: "{% include 'package.json' %}" })],
  [`${AT}.subject: is required`, withTemplate({ subject: undefined })],
  ['did you mean "PasswordResetRequested"', withTemplate({}, "PasswordResetRequest")],
  ["is a BEFORE type", mail({ events: ["before_user_create"] })],
  ["is a BEFORE type", chat({ events: ["before_*"], format: "discord" })],
  [
    "has secret fields",
    chat({ events: ["MagicLinkRequested"], message: { templates: { MagicLinkRequested: { text: "t" } } } }),
  ],
  ["message.from: is only for mails", chat({ message: { from: FROM } })],
  ["html: is only for mails", chat({ message: { templates: { after_user_create: { text: "t", html: "h" } } } })],
  ["message: is only for the formats", mail({ format: "authgear" })],
  ["url: is required", chat({ url: undefined })],
  ['headers.authorization: must be "Bearer <your Resend API key>"', mail({ url: undefined, headers: {} })],
  ['must be "Bearer <your Resend API key>"', mail({ url: undefined, headers: { Authorization: "re_123" } })],
  ["headers.x-postmark-server-token: must be", mail({ url: undefined, format: "postmark" })],
  ["is set by the service", mail({ headers: { "Idempotency-Key": "1" } })],
  ["url: must name a send_email binding", mail({ format: "cloudflare-email" })],
  ["url: needs HANDLER_EMAIL in the app's bindings", mail({ format: "cloudflare-email", url: undefined })],
])("refused: %s", async (cause, handler) => {
  expectRefusal(await api("PUT", "/v1/apps/refused", { handlers: [handler] }), 400, "InvalidConfig", cause);
});

test("a field cannot be declared secret while a chat takes its type", async () => {
  const handlers = [chat({ events: ["note"], message: { templates: { note: { text: "{{ payload.pin }}" } } } })];
  const app = await createApp({ handlers, event_types: ["note"] });
  const event_types = [{ name: "note", secret_fields: ["pin"] }];
  expectRefusal(await app.api("PUT", "", { handlers, event_types }), 400, "InvalidConfig", "has secret fields");
});

test("the URL is the provider's by default, and stays with that provider's format", async () => {
  const headers = { authorization: "Bearer key", "x-postmark-server-token": "key" };
  const formats = ["resend", "postmark", "cloudflare-email"];
  const handlers = formats.map((format) => mailHandler(undefined, { id: format, format, headers, enabled: false }));
  const app = await createApp({ handlers, bindings: ["HANDLER_EMAIL"] });
  expect(app.config.handlers.map(({ url }) => url)).toEqual([
    "https://api.resend.com/emails",
    "https://api.postmarkapp.com/email",
    "binding://HANDLER_EMAIL",
  ]);
  for (const patch of [{ format: "postmark" }, { format: "authgear", message: null }]) {
    expectRefusal(
      await app.api("PATCH", "/handlers/resend", patch),
      400,
      "InvalidConfig",
      "the URL of the resend format",
    );
  }
  const { body } = await app.api("GET", "");
  expect((await app.api("PUT", "", body)).body.version).toBe(body.version);
  expect((await app.api("PUT", "", { handlers, bindings: ["HANDLER_EMAIL"] })).body.version).toBe(body.version);
});

test("a message of null removes the key, so that release 0.2.0 takes the handler back", async () => {
  const app = await createApp({ handlers: [chat({ message: { product: "Shop" } })] });
  expect((await app.api("PATCH", "/handlers/chat", { message: null })).body).not.toHaveProperty("message");
});

test("a preview writes the message for a sample, and names what is wrong", async () => {
  const app = await createApp({ event_types: ["note"] });
  const preview = (body) => app.api("POST", "/messages/preview", body);
  const templates = { note: { subject: "{{ type }}", text: "{{ payload.user.name }} {{ context.ip_address }}" } };
  expect((await preview({ format: "postmark", type: "note", message: { from: FROM, templates } })).body).toEqual({
    from: FROM,
    to: "sample@example.com",
    subject: "note",
    text: "Sam Sample 203.0.113.7",
  });
  expect((await preview({ format: "discord", type: "after_user_create" })).body.text).toContain("sample\\@example");
  expectRefusal(await preview({ format: "slack", type: "note" }), 400, "InvalidInput", "no template");
  expectRefusal(await preview({ format: "slack", type: "MagicLinkRequested" }), 400, "InvalidInput", "secret fields");
  expectRefusal(await preview({ format: "resend", type: "note" }), 400, "InvalidInput", "message.from");
});
