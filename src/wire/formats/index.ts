import { ServiceError } from "../../model/errors.ts";
import { type Format, isMessageFormat } from "../format.ts";
import { authgear } from "./authgear.ts";
import { cloudflareEmail } from "./cloudflare-email.ts";
import { discord } from "./discord.ts";
import { gel } from "./gel.ts";
import { postmark } from "./postmark.ts";
import { resend } from "./resend.ts";
import { skygear } from "./skygear.ts";
import { skygearNext } from "./skygear-next.ts";
import { slack } from "./slack.ts";
import { standard } from "./standard.ts";

/** A new format is its file and a line here: configuration, OpenAPI and delivery all read this table. */
export const FORMATS = {
  authgear,
  skygear,
  "skygear-next": skygearNext,
  gel,
  standard,
  slack,
  discord,
  resend,
  postmark,
  "cloudflare-email": cloudflareEmail,
} satisfies Record<string, Format>;

export type FormatName = keyof typeof FORMATS;

/** After a rollback, a stored handler can have a format that only a later release knows. */
export function findFormat(name: string): Format | undefined {
  return Object.hasOwn(FORMATS, name) ? FORMATS[name as FormatName] : undefined;
}

export function unknownFormatProblem(name: string): string {
  return `${JSON.stringify(name)} is a format of a later release. Deploy that release again, or choose another format`;
}

/** The format of a stored handler. Throws if this release does not know it, so that nothing is sent in another. */
export function storedFormat({ id, format }: { id: string; format: string }): Format {
  const found = findFormat(format);
  if (found) return found;
  throw new ServiceError(
    "TemporarilyUnavailable",
    `The handler "${id}" cannot be called: ${unknownFormatProblem(format)}.`,
  );
}

export const FORMAT_NAMES = Object.keys(FORMATS) as [FormatName, ...FormatName[]];

/** Those whose handlers send mails or chat notices. */
export const MESSAGE_FORMATS = FORMAT_NAMES.filter((name) => isMessageFormat(FORMATS[name]));
