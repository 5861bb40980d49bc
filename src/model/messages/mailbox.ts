/** The addresses of a mail. */
import { BUILT_INS } from "../events/catalog.ts";
import { valueAt } from "../events/paths.ts";
import type { JsonObject } from "../json/json.ts";

export interface Mailbox {
  name?: string;
  email: string;
}

const MAX_ADDRESS_LENGTH = 254;
/** Nothing that a provider could read as a list, a name, a comment, an encoded word or a new header. */
const ADDRESS = /^(?!.*=\?)[^\s\p{C}@,;:<>()[\]"\\]+@[\p{L}\p{N}][\p{L}\p{M}\p{N}.-]*$/u;
const NAMED = /^(?:"([^"\\<>\p{C}]*)"|([^"\\<>\p{C}]*))<(.*)>$/u;
const RECIPIENT_PATHS = [["email"], ["user", "email"], ["user", "standard_attributes", "email"]];

export function isOneAddress(text: string): boolean {
  return text.length <= MAX_ADDRESS_LENGTH && ADDRESS.test(text);
}

/** Reads `auth@shop.example` or `Shop <auth@shop.example>`. */
export function readMailbox(given: string): Mailbox | undefined {
  const text = given.trim().replace(/" +</, '"<');
  const [, quoted, plain, email = text] = NAMED.exec(text) ?? [];
  const name = (quoted ?? plain)?.trim();
  return isOneAddress(email) ? { ...(name && { name }), email } : undefined;
}

/** As in a mail's header, where a name with a comma would be two senders unless it is quoted. */
export function writeMailbox({ name, email }: Mailbox): string {
  if (!name) return email;
  return `${/[,;:@.()[\]]/.test(name) ? `"${name}"` : name} <${email}>`;
}

/** Whom a mail goes to unless its template says otherwise. The value is not checked here. */
export function defaultRecipient(payload: JsonObject): unknown {
  return RECIPIENT_PATHS.map((path) => valueAt(payload, path)).find((value) => value != null && value !== "");
}

/** Whether an event of this type can be addressed to a phone instead of a mailbox. */
export function mayBeForPhone(type: string): boolean {
  return "phone_number?" in (BUILT_INS.get(type)?.payload ?? {});
}

/** For such a type: whether this is a code for a text message, which mail handlers pass over. */
export function isForPhone(payload: JsonObject): boolean {
  return Boolean(payload.phone_number) && !payload.email;
}
