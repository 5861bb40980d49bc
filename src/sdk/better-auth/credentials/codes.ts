import { getCurrentAdapter } from "@better-auth/core/context";
import type { JsonObject } from "../../../model/json/json.ts";
import type { Journal } from "../journal/journal.ts";
import { type Row, text } from "../payloads.ts";
import { signedInUserId } from "../request/endpoint.ts";

/** No interface, which an app's declaration files could not name. */
type PhoneCode = { phoneNumber: string; code: string };

/** Stand-ins for better-auth's callbacks that send a code. Each raises `OneTimeCodeRequested` for a handler to send. */
export interface Codes {
  /** For `emailOTP({ sendVerificationOTP })`. The purpose is better-auth's `type`, such as `sign-in`. */
  sendVerificationOTP(code: { email: string; otp: string; type: string }): Promise<void>;
  /**
   * For `twoFactor({ otpOptions: { sendOTP } })`, with the purpose `two-factor`, and for `phoneNumber({ sendOTP })`,
   * with `phone-verification`.
   */
  sendOTP(code: { user: { id?: string; email?: string }; otp: string } | PhoneCode): Promise<void>;
  /** For `phoneNumber({ sendPasswordResetOTP })`, with the purpose `forget-password`. */
  sendPasswordResetOTP(code: PhoneCode): Promise<void>;
}

type Destination = { email: string } | { phone_number: string };

export function createCodes(currentJournal: () => Promise<Journal>): Codes {
  async function raise(purpose: string, code: string, to: Destination, userId?: string): Promise<void> {
    const journal = await currentJournal();
    const [field, value] = "email" in to ? ["email", to.email] : ["phoneNumber", to.phone_number];
    const adapter = await getCurrentAdapter(journal.auth.adapter);
    const id = userId ?? (await adapter.findOne<Row>({ model: "user", where: [{ field, value }] }))?.id;
    // Someone who is not yet a user is known by the address or number alone.
    const factor = { identity_id: id ?? value, email_factor_id: value, otc_id: crypto.randomUUID() };
    const payload: JsonObject = { ...factor, ...to, purpose, one_time_code: code };
    await journal.record({ events: () => [{ type: "OneTimeCodeRequested", payload }] });
  }
  const toPhone = (purpose: string, { phoneNumber, code }: PhoneCode): Promise<void> =>
    raise(purpose, code, { phone_number: text(phoneNumber) ?? "" });

  return {
    sendVerificationOTP: ({ email, otp, type }) =>
      raise(type, otp, { email: email.toLowerCase() }, type === "change-email" ? signedInUserId() : undefined),
    sendOTP: (sent) =>
      "user" in sent
        ? raise("two-factor", sent.otp, { email: String(sent.user.email) }, sent.user.id)
        : toPhone("phone-verification", sent),
    sendPasswordResetOTP: (sent) => toPhone("forget-password", sent),
  };
}
