/** The default mail for `SecurityNoticeRequested`. */
import { byField, type MailWording } from "./mail-layout.ts";

/** A text such as ` to kim@x.example`, or nothing if the payload lacks the field. */
function detail(field: string, before: string, after = ""): string {
  return `{% if payload.${field} != blank %}${before}{{ payload.${field} }}${after}{% endif %}`;
}

const ACCOUNT = "your {{ product }} account";
const PROVIDER = detail("provider", " (", ")");
const FACTOR = detail("factor_type", " (", ")");

/** By `payload.notice`. */
const NOTICES: Record<string, { heading: string; intro: string }> = {
  password_changed: { heading: "Your password was changed", intro: `The password of ${ACCOUNT} was changed.` },
  email_changed: {
    heading: "Your email address was changed",
    intro: `The email address of ${ACCOUNT} was changed${detail("new_email", " to ")}.`,
  },
  phone_changed: {
    heading: "Your phone number was changed",
    intro: `The phone number of ${ACCOUNT} was changed${detail("new_phone_number", " to ")}.`,
  },
  identity_linked: {
    heading: "A sign-in method was added",
    intro: `A new way to sign in${PROVIDER} was added to ${ACCOUNT}.`,
  },
  identity_unlinked: {
    heading: "A sign-in method was removed",
    intro: `A way to sign in${PROVIDER} was removed from ${ACCOUNT}.`,
  },
  mfa_factor_enrolled: {
    heading: "A second factor was added",
    intro: `A second step for signing in${FACTOR} was added to ${ACCOUNT}.`,
  },
  mfa_factor_unenrolled: {
    heading: "A second factor was removed",
    intro: `A second step for signing in${FACTOR} was removed from ${ACCOUNT}.`,
  },
};

function byNotice(part: "heading" | "intro", otherwise: string): string {
  const texts = Object.entries(NOTICES).map(([notice, wording]) => [notice, wording[part]]);
  return byField("notice", Object.fromEntries(texts), otherwise);
}

const heading = byNotice("heading", "Your account was changed");

export const SECURITY_NOTICE_MAIL: MailWording = {
  subject: `{{ product }}: ${heading}`,
  heading,
  intro: byNotice("intro", `A security setting of ${ACCOUNT} was changed.`),
  footer:
    "If this was you, there is nothing to do. If not, someone else may have access to your account. " +
    "Contact {{ product }} at once.",
};
