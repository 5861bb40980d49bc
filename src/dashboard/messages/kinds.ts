/** The two kinds of message, and what their forms offer. */
import type { AppDocument } from "../../config/app-config.ts";
import { formatProblem } from "../../config/event-checks.ts";
import { DEFAULT_MAIL_TYPES, DEFAULT_NOTICE_TYPES } from "../../messages/defaults.ts";
import { typesOf } from "../../model/events/catalog.ts";
import { ALERTS_PATTERN } from "../../model/events/families/alerts.ts";
import { FORMATS, type FormatName, findFormat, MESSAGE_FORMATS } from "../../wire/formats/index.ts";

export interface Kind {
  /** Also the id of the first such handler. */
  name: "mail" | "chat";
  title: string;
  about: string;
  formats: FormatName[];
  /** The entries of `events` that need no template. */
  offered: readonly string[];
  /** Those of them that a new handler starts with. */
  ticked: readonly string[];
}

export const MAIL: Kind = {
  name: "mail",
  title: "Send auth mails",
  about: "The service writes each mail, hands it to your provider, and retries if the provider is down.",
  formats: MESSAGE_FORMATS.filter((name) => FORMATS[name].mail),
  offered: DEFAULT_MAIL_TYPES,
  ticked: DEFAULT_MAIL_TYPES,
};

export const CHAT: Kind = {
  name: "chat",
  title: "Notify a chat",
  about: "The service posts a notice for each event. Nobody is pinged.",
  formats: MESSAGE_FORMATS.filter((name) => FORMATS[name].chat),
  offered: [...DEFAULT_NOTICE_TYPES, ALERTS_PATTERN],
  ticked: DEFAULT_NOTICE_TYPES,
};

const LABELS: Record<string, string> = {
  PasswordResetRequested: "Password reset",
  EmailVerificationRequested: "Email verification",
  MagicLinkRequested: "Magic link",
  OneTimeCodeRequested: "One-time code",
  InvitationRequested: "Invitation to an organization",
  SecurityNoticeRequested: "Security notice",
  after_user_create: "New sign-up",
  [ALERTS_PATTERN]: "The service's alerts",
};

export function labelOf(type: string): string {
  return Object.hasOwn(LABELS, type) ? (LABELS[type] as string) : type;
}

export function kindOf(format: string): Kind | undefined {
  const { mail, chat } = findFormat(format) ?? {};
  return (mail && MAIL) ?? (chat && CHAT);
}

export function providerOf(format: FormatName): string {
  return (FORMATS[format].mail ?? FORMATS[format].chat)?.provider ?? format;
}

/** The app's types that a message of this kind can be about. */
export function carriedTypes(config: AppDocument, { formats }: Kind): string[] {
  return typesOf(config).flatMap((type) => (formatProblem(formats[0] as FormatName, type) ? [] : type.name));
}
