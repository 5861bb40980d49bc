/** What is sent for a type that the handler has no template for. */

import type { EventType } from "../model/events/declaration.ts";
import type { MessageSettings } from "../model/messages/message.ts";
import type { Format } from "../wire/format.ts";
import { byField, type DefaultTemplate, layOutMail, type MailWording } from "./mail-layout.ts";
import { SECURITY_NOTICE_MAIL } from "./security-notices.ts";

const IGNORE_IF_UNEXPECTED = "If you did not expect this email, you can ignore it.";
/** Mail programs make a link of any URL or domain in a text, unless an invisible space breaks it. */
const UNLINK = "replace: '.', '.\u200b' | replace: '://', ':\u200b//'";

/** `approval` goes to the present address of a user who has asked for another. It must not read like a routine check. */
function byPurpose({ usual, invitation, approval }: Record<"usual" | "invitation" | "approval", string>): string {
  return byField("purpose", { invitation, "approve-email-change": approval }, usual);
}

/** No subject holds a code: subjects show on a locked phone, and in the provider's lists. */
const MAILS: Record<string, MailWording> = {
  PasswordResetRequested: {
    subject: "Reset your {{ product }} password",
    heading: "Reset your password",
    intro: "We got a request to reset the password of your {{ product }} account.",
    link: { field: "reset_url", label: "Choose a new password" },
    showsCode: true,
    footer: "If you did not ask for this, you can ignore this email. Your password stays as it is.",
  },
  EmailVerificationRequested: {
    subject: byPurpose({
      usual: "Confirm your email address for {{ product }}",
      invitation: "You are invited to {{ product }}",
      approval: "Approve the change of your {{ product }} email address",
    }),
    heading: byPurpose({
      usual: "Confirm your email address",
      invitation: "You are invited",
      approval: "Approve your new email address",
    }),
    intro: byPurpose({
      usual: "Please confirm that this email address is yours, so that you can use it with {{ product }}.",
      invitation: "You have been invited to create an account with {{ product }}.",
      approval:
        "We got a request to change the email address of your {{ product }} account to {{ payload.new_email }}.",
    }),
    link: {
      field: "verification_url",
      label: byPurpose({
        usual: "Confirm email address",
        invitation: "Accept the invitation",
        approval: "Approve the change",
      }),
    },
    showsCode: true,
    footer: byPurpose({
      usual: IGNORE_IF_UNEXPECTED,
      invitation: IGNORE_IF_UNEXPECTED,
      approval: "If you did not ask for this, do not approve it: someone else may have access to your account.",
    }),
  },
  MagicLinkRequested: {
    subject: "Sign in to {{ product }}",
    heading: "Sign in",
    intro: "We got a request to sign in to {{ product }} with this email address.",
    link: { field: "magic_link_url", label: "Sign in" },
    showsCode: true,
    footer:
      "Do not forward this email: whoever has it can sign in as you. If you did not ask for it, you can ignore it.",
  },
  OneTimeCodeRequested: {
    subject: "Your {{ product }} code",
    heading: "Your code",
    intro:
      "Enter this code in {{ product }} to {% case payload.purpose %}{% when 'sign-in', 'two-factor' %}sign in" +
      "{% when 'forget-password' %}reset your password" +
      "{% when 'email-verification', 'change-email' %}confirm your email address{% else %}continue{% endcase %}.",
    showsCode: true,
    footer: "Never give this code to anyone. If you did not ask for it, you can ignore this email.",
  },
  InvitationRequested: {
    subject: "You are invited to an organization on {{ product }}",
    heading: "You are invited",
    // Any user may have named the organization, so its name is kept short, unlinked and out of the subject.
    intro: `You are invited to join the organization “{{ payload.organization.name | default: payload.organization.id | squish | truncate: 60 | ${UNLINK} }}” on {{ product }}.`,
    link: { field: "invitation_url", label: "See the invitation" },
    footer: "If you do not know this organization, you can ignore this email.",
  },
  SecurityNoticeRequested: SECURITY_NOTICE_MAIL,
};

const NOTICES: Record<string, DefaultTemplate> = {
  after_user_create: { text: "New sign-up in {{ product }}: {{ payload.user.email | default: payload.user.id }}" },
};

export const DEFAULT_MAIL_TYPES: readonly string[] = Object.keys(MAILS);
export const DEFAULT_NOTICE_TYPES: readonly string[] = Object.keys(NOTICES);

function ownValue<T>(table: Record<string, T> | undefined, key: string): T | undefined {
  return table && Object.hasOwn(table, key) ? table[key] : undefined;
}

/** The handler's own template for the type, or else the default. */
export function templateFor(format: Format, message: MessageSettings, type: string): DefaultTemplate | undefined {
  const own = ownValue(message.templates, type);
  if (own || format.chat) return own ?? ownValue(NOTICES, type);
  const wording = ownValue(MAILS, type);
  return wording && layOutMail(wording);
}

/** An alert needs no template in a chat: the format's own `body` says it in a sentence. */
export function hasWording(format: Format, message: MessageSettings, { name, family }: EventType): boolean {
  // An app's own type of this name has another meaning, which the default mail would not have.
  if (family === "own" && ownValue(MAILS, name) === SECURITY_NOTICE_MAIL)
    return Boolean(ownValue(message.templates, name));
  return (format.chat !== undefined && family === "alerts") || templateFor(format, message, name) !== undefined;
}
