import { createHash } from "node:crypto";
import { describe, expect, it } from "vitest";
import { everythingStored } from "../../support/archive.ts";
import { expectRefusal, nested } from "../../support/expectations.ts";
import { failObjectAt } from "../../support/fault-points.ts";
import { logText } from "../../support/logs.ts";
import { FROM } from "../../support/mail.ts";
import { objectText } from "../../support/stored.ts";
import { erase } from "../people/support.ts";
import { AUTH_URL, expectAccepted, expectError, MAIL_TYPES, recorded, sendHook, withHandler } from "./support.ts";

const asMailHandler = {
  handler: { format: "resend", headers: { authorization: "Bearer re_key" }, message: { from: FROM, product: "Shop" } },
};

/** The bodies that the handler gets for one hook. */
async function deliver({ app, hook }, body, count = 1) {
  const earlier = await hook.count();
  expectAccepted(await sendHook(app, body));
  return (await hook.received(earlier + count)).slice(earlier).map(({ json }) => json);
}

/** How Supabase makes a link's token, so this tells whether a link and a code belong to an address. */
const hashOf = (email, code) =>
  createHash("sha224")
    .update(email + code)
    .digest("hex");

function expectLink(payload, name, type) {
  const token = hashOf(payload.email, payload.one_time_code);
  const url = new URL(payload[`${name}_url`]);
  expect(payload[`${name}_token`]).toBe(token);
  expect(url.origin + url.pathname).toBe(`${AUTH_URL}/verify`);
  expect(Object.fromEntries(url.searchParams)).toEqual({ token, type, redirect_to: payload.callback_url });
}

describe("a mail's event", () => {
  it("has the link and the code of its recipient, and both are stored encrypted", async () => {
    const stage = await withHandler(MAIL_TYPES);
    const verification = { type: "EmailVerificationRequested", field: "verification" };
    const secrets = [];
    for (const [name, { type, field }, email, purpose] of [
      ["sign-up mail", verification, "kim@shop.example", "sign-up"],
      ["invitation mail", verification, "lee@shop.example", "invitation"],
      ["email change, one mail", verification, "kim@third.example", "change-email"],
      ["first email address", verification, "guest@shop.example", "change-email"],
      ["recovery mail", { type: "PasswordResetRequested", field: "reset" }, "kim@shop.example"],
      ["magic link mail", { type: "MagicLinkRequested", field: "magic_link" }, "kim@shop.example"],
    ]) {
      const { user, email_data } = recorded(name);
      const [event] = await deliver(stage, name);
      const payload = { identity_id: user.id, email, user: { id: user.id }, callback_url: email_data.redirect_to };
      expect(event, name).toMatchObject({ type, payload });
      expect(event.payload.purpose).toBe(purpose);
      expectLink(event.payload, field, email_data.email_action_type);
      await stage.app.settled(event.id);
      secrets.push(email_data.token_hash, `"${email_data.token}`);
    }
    const visible = (await everythingStored(stage.app)) + logText() + JSON.stringify(await stage.app.list());
    for (const secret of secrets) expect(visible).not.toContain(secret);
  });

  it("is made twice for a change of address with two tokens, and once more for no repeat", async () => {
    const stage = await withHandler(MAIL_TYPES);
    const events = (await deliver(stage, "email change, two mails", 2)).sort((a, b) => a.seq - b.seq);
    expect(events.map(({ payload }) => payload)).toMatchObject([
      { email: "kim@shop.example", purpose: "approve-email-change", new_email: "kim@new.example" },
      { email: "kim@new.example", purpose: "change-email" },
    ]);
    for (const { payload } of events) expectLink(payload, "verification", "email_change");

    const repeats = ["email change, two mails", "phone sign-up code", "password changed"].flatMap((name) => [
      name,
      name,
    ]);
    for (const answer of await Promise.all(repeats.map((name) => sendHook(stage.app, name)))) expectAccepted(answer);
    expect(await stage.app.list()).toHaveLength(4);
  });

  it("for a code goes to the address or the number that Supabase names", async () => {
    const stage = await withHandler(MAIL_TYPES);
    const byCode = recorded("magic link mail", ({ email_data }) =>
      Object.assign(email_data, { email_action_type: "email" }),
    );
    for (const [body, payload] of [
      [recorded("reauthentication mail"), { email: "kim@shop.example", purpose: "reauthentication" }],
      [byCode, { email: "kim@shop.example", purpose: "sign-in" }],
      [recorded("phone sign-up code"), { phone_number: "+12025550104", purpose: "phone-verification" }],
      [recorded("phone change code"), { phone_number: "+12025550102", user: { phone_number: "+12025550101" } }],
      [recorded("second factor code"), { phone_number: "+12025550103", purpose: "two-factor" }],
    ]) {
      const one_time_code = body.sms?.otp ?? body.email_data.token;
      const [event] = await deliver(stage, body);
      expect(event).toMatchObject({ type: "OneTimeCodeRequested", payload: { ...payload, one_time_code } });
      expect((await stage.app.event(event.id)).payload.one_time_code).toBe("[redacted]");
    }
  });

  it("is found by the user's id, and erased with them", async () => {
    const stage = await withHandler(MAIL_TYPES);
    const events = await deliver(stage, "email change, two mails", 2);
    for (const name of ["email changed", "phone changed", "second factor code"])
      events.push(...(await deliver(stage, name)));
    for (const { id } of events) await stage.app.settled(id);
    const { id } = recorded("email changed").user;
    expect(await stage.app.list(`user_id=${id}`)).toHaveLength(5);
    await erase(stage.app, id);
    const left = JSON.stringify(await stage.app.list()) + (await objectText(stage.app));
    expect(left).not.toMatch(/kim@|1202555|203\.0\.113/);
  });

  it("cannot be stopped by what a user puts into their metadata", async () => {
    const user_metadata = { locale: "de", huge: "x".repeat(300_000), deep: nested(200) };
    const body = recorded("password changed", ({ user }) => Object.assign(user, { user_metadata }));
    const [event] = await deliver(await withHandler(MAIL_TYPES), body);
    expect(event.payload.user.metadata).toEqual({ locale: "de" });
  });
});

describe("a default mail", () => {
  it("words each notice, and tells the old address of a new one", async () => {
    const stage = await withHandler(MAIL_TYPES, [{ json: { id: "1" } }], asMailHandler);
    const later = recorded("password changed", ({ metadata, email_data }) => {
      metadata.uuid = crypto.randomUUID();
      email_data.email_action_type = "later_notification";
    });
    for (const [body, to, subject, said] of [
      ["password changed", "kim@shop.example", "password was changed", "password of your Shop account"],
      ["email changed", "kim@shop.example", "email address was changed", "to kim@new.example"],
      ["phone changed", "kim@new.example", "phone number was changed", "to +12025550102"],
      ["identity linked", "kim@new.example", "sign-in method was added", "keycloak"],
      ["identity unlinked", "kim@new.example", "sign-in method was removed", "keycloak"],
      ["factor enrolled", "kim@new.example", "second factor was added", "phone"],
      ["factor unenrolled", "kim@new.example", "second factor was removed", "phone"],
      [later, "kim@shop.example", "account was changed", "security setting"],
    ]) {
      const [mail] = await deliver(stage, body);
      expect([[mail.to].flat(), mail.subject]).toEqual([[to], expect.stringContaining(subject)]);
      for (const part of [mail.text, mail.html]) expect(part).toContain(said);
    }
  });

  it("asks the present address to approve a change, and says that an invitation is one", async () => {
    const stage = await withHandler(MAIL_TYPES, [{ json: { id: "1" } }], asMailHandler);
    const { email_data } = recorded("email change, two mails");
    const mails = await deliver(stage, "email change, two mails", 2);
    const [toOld, toNew] = ["kim@shop.example", "kim@new.example"].map((to) =>
      mails.find((mail) => String(mail.to) === to),
    );
    expect(toOld.subject).toContain("Approve");
    for (const text of ["kim@new.example", email_data.token, email_data.token_hash_new])
      expect(toOld.text).toContain(text);
    expect(toNew.subject).toContain("Confirm");
    for (const text of [email_data.token_new, email_data.token_hash]) expect(toNew.text).toContain(text);
    expect((await deliver(stage, "invitation mail"))[0].subject).toBe("You are invited to Shop");
  });
});

describe("an error, and no silent 200, answers", () => {
  it("a mail or a code that no handler takes, also when it is repeated", async () => {
    const { app } = await withHandler(["*"]);
    for (const [name, type] of [
      ["recovery mail", "PasswordResetRequested"],
      ["recovery mail", "PasswordResetRequested"],
      ["password changed", "SecurityNoticeRequested"],
      ["phone sign-up code", "OneTimeCodeRequested"],
    ]) {
      expect(expectError(await sendHook(app, name), 422)).toContain(`no handler takes ${type}`);
    }
  });

  it("a code for a phone when there is only a mail handler", async () => {
    const { app } = await withHandler(MAIL_TYPES, [], asMailHandler);
    expectError(await sendHook(app, "phone change code"), 422);
  });

  it("a change of address when a filter lets only one of its mails through", async () => {
    const { app } = await withHandler(MAIL_TYPES, [], { handler: { filter: { "payload.email": "kim@new.example" } } });
    expectError(await sendHook(app, "email change, two mails"), 422);
  });

  it("a mail that cannot be stored", async () => {
    const { app } = await withHandler(MAIL_TYPES);
    failObjectAt("insert *");
    expectError(await sendHook(app, "recovery mail"), 503);
  });

  it("a mail whose type the app has declared as its own, which keeps its meaning", async () => {
    const event_types = ["SecurityNoticeRequested", "OneTimeCodeRequested"];
    const { app, hook } = await withHandler(["*"], [], { event_types });
    for (const name of ["password changed", "phone sign-up code"]) {
      expect(expectError(await sendHook(app, name), 422)).toContain("declared a type of its own");
    }
    const asMail = { url: hook.url, events: ["SecurityNoticeRequested"], ...asMailHandler.handler };
    expectRefusal(await app.api("PUT", "/handlers/mail", asMail), 400, "InvalidConfig", "no template");
    await app.publish({ type: "SecurityNoticeRequested", payload: { door: "open" } });
    expect((await hook.received()).map(({ json }) => json.payload)).toEqual([{ door: "open" }]);
  });
});
