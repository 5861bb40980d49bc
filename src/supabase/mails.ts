/** Turns `send-email` and `send-sms` into the events that ask for a mail or a code. */
import type { AfterEvent } from "../model/calls/calls.ts";
import { invalid } from "../model/errors.ts";
import type { JsonObject } from "../model/json/json.ts";
import type { EmailData, HookBody, HookUser } from "./hooks.ts";
import { phoneNumberOf, recipientOf } from "./users.ts";

const NOTICE_SUFFIX = "_notification";

type TokenField = "token" | "token_hash" | "token_new" | "token_hash_new";

export function required(value: string | undefined, path: string): string {
  if (value) return value;
  throw invalid("InvalidInput", [{ path, message: "is required" }]);
}

function addressed(user: HookUser, email: string): JsonObject {
  return { identity_id: user.id, email_factor_id: email, email, user: recipientOf(user) };
}

/** The mails of one `send-email` call. */
class Mails {
  readonly #user: HookUser;
  readonly #data: EmailData;
  readonly #authUrl: string;

  constructor({ user, email_data }: HookBody<"send-email">, authUrl: string) {
    this.#user = user;
    this.#data = email_data;
    this.#authUrl = authUrl.replace(/\/+$/, "");
  }

  get #email(): string {
    return required(this.#user.email, "user.email");
  }

  #token(field: TokenField): string {
    return required(this.#data[field], `email_data.${field}`);
  }

  /** `name` starts the names of the token's and the link's fields, as in `reset_token` and `reset_url`. */
  #link(
    name: string,
    email: string,
    codeField: TokenField = "token",
    hashField: TokenField = "token_hash",
  ): JsonObject {
    const { email_action_type: type, redirect_to } = this.#data;
    const token = this.#token(hashField);
    const query = new URLSearchParams({ token, type, ...(redirect_to && { redirect_to }) });
    return {
      ...addressed(this.#user, email),
      callback_url: redirect_to,
      [`${name}_token`]: token,
      [`${name}_url`]: `${this.#authUrl}/verify?${query}`,
      one_time_code: this.#token(codeField),
    };
  }

  #verification(details: JsonObject, email: string, codeField?: TokenField, hashField?: TokenField): AfterEvent {
    const payload = { ...this.#link("verification", email, codeField, hashField), ...details };
    return { type: "EmailVerificationRequested", payload };
  }

  /** With two mails, Supabase's names cross: `token_hash_new` is for the present address, and `token_hash` for the new. */
  #emailChange(): AfterEvent[] {
    const new_email = required(this.#user.new_email, "user.new_email");
    const toNew = { purpose: "change-email", new_email };
    if (!this.#data.token_hash_new) return [this.#verification(toNew, new_email)];
    return [
      this.#verification({ purpose: "approve-email-change", new_email }, this.#email, "token", "token_hash_new"),
      this.#verification(toNew, new_email, "token_new", "token_hash"),
    ];
  }

  #code(purpose: string): AfterEvent {
    const payload = { ...addressed(this.#user, this.#email), purpose, one_time_code: this.#token("token") };
    return { type: "OneTimeCodeRequested", payload };
  }

  #notice(notice: string): AfterEvent {
    const { old_email, old_phone, provider, factor_type } = this.#data;
    // The new address may be a thief's, so this notice goes to the old one.
    const isEmailChange = notice === "email_changed";
    const payload = {
      ...addressed(this.#user, isEmailChange ? required(old_email, "email_data.old_email") : this.#email),
      notice,
      new_email: isEmailChange ? this.#user.email : undefined,
      old_phone_number: phoneNumberOf(old_phone),
      new_phone_number: notice === "phone_changed" ? phoneNumberOf(this.#user.phone) : undefined,
      provider,
      factor_type,
    };
    return { type: "SecurityNoticeRequested", payload };
  }

  events(): AfterEvent[] {
    const action = this.#data.email_action_type;
    switch (action) {
      case "signup":
        return [this.#verification({ purpose: "sign-up" }, this.#email)];
      case "invite":
        return [this.#verification({ purpose: "invitation" }, this.#email)];
      case "email_change":
        return this.#emailChange();
      case "recovery":
        return [{ type: "PasswordResetRequested", payload: this.#link("reset", this.#email) }];
      case "magiclink":
        return [{ type: "MagicLinkRequested", payload: this.#link("magic_link", this.#email) }];
      case "email":
        return [this.#code("sign-in")];
      case "reauthentication":
        return [this.#code("reauthentication")];
    }
    if (action.endsWith(NOTICE_SUFFIX)) return [this.#notice(action.slice(0, -NOTICE_SUFFIX.length))];
    const message = `${JSON.stringify(action.slice(0, 80))} is not a known kind of mail`;
    throw invalid("InvalidInput", [{ path: "email_data.email_action_type", message }]);
  }
}

export function mailEvents(body: HookBody<"send-email">, authUrl: string): AfterEvent[] {
  return new Mails(body, authUrl).events();
}

/** On a change of number and for a second factor, `sms.phone` is not the user's number. */
export function smsEvent({ user, sms }: HookBody<"send-sms">): AfterEvent {
  const payload = {
    identity_id: user.id,
    phone_number: phoneNumberOf(required(sms.phone ?? user.phone, "sms.phone")),
    user: recipientOf(user),
    purpose: sms.sms_type === "mfa" ? "two-factor" : "phone-verification",
    one_time_code: sms.otp,
  };
  return { type: "OneTimeCodeRequested", payload };
}
