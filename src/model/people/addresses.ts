/** The one form in which e-mail addresses and phone numbers are compared. */
import { MAX_ADDRESS_LENGTH } from "../admin/people-views.ts";
import { toUnicodeDomain } from "./punycode.ts";

/** Letters, digits, dots, hyphens and anything beyond ASCII: nothing that a URL would read as a port or a path. */
const DOMAIN_CHARACTERS = /^[\w.\-\u0080-\u{10ffff}]+$/u;
const BEYOND_ASCII = /[\u0080-\u{10ffff}]/u;
const PHONE_PUNCTUATION = /[\s().-]/g;
const PHONE_DIGITS = /^\+?(\d{6,15})$/;
const MAX_PHONE_LENGTH = 40;

export function isAddress(value: unknown): value is string {
  return typeof value === "string" && value.length <= MAX_ADDRESS_LENGTH && value.includes("@");
}

/** A space stands for a +, which a query string turns into one. Release 0.2.0 stored addresses in this form. */
function foldText(text: string): string {
  return text.trim().toWellFormed().normalize().toLowerCase().replaceAll(" ", "+");
}

/** In lower case and punycode, without a final dot. Text that is no domain name only loses its case. */
export function foldDomain(domain: string): string {
  const text = domain.trim().toWellFormed();
  const url = `http://${text}`;
  const converts = BEYOND_ASCII.test(text) && DOMAIN_CHARACTERS.test(text) && URL.canParse(url);
  return (converts ? new URL(url).hostname : foldText(text)).replace(/\.+$/, "");
}

/**
 * The form in which addresses are compared: case, punycode, a final dot and spaces around the address make no
 * difference. It does not unwrap `Jo <jo@x.example>`, because an end user could hide a second address that way.
 *
 * @example
 * foldAddress(" Jo@Bücher.example. "); // "jo@xn--bcher-kva.example"
 */
export function foldAddress(address: string): string {
  const text = address.trim();
  const domainStart = text.lastIndexOf("@") + 1;
  if (domainStart === 0) return foldText(text);
  return foldText(text.slice(0, domainStart)) + foldDomain(text.slice(domainStart));
}

/** The address in what an operator has pasted: `Jo <jo@x.example>` or `mailto:jo@x.example`. */
export function pastedAddress(text: string): string {
  const bracketed = /<([^<>]*@[^<>]*)>[\s,;]*$/.exec(text)?.[1];
  return (bracketed ?? text).trim().replace(/^mailto:/i, "");
}

/** A + and the digits, or `undefined` if the value is no phone number. */
export function foldPhoneNumber(value: unknown): string | undefined {
  if (typeof value !== "string" || value.length > MAX_PHONE_LENGTH) return undefined;
  const digits = PHONE_DIGITS.exec(value.replace(PHONE_PUNCTUATION, ""))?.[1];
  return digits && `+${digits}`;
}

/** For text that can also be an id or a user name. Only a leading + tells a phone number from those. */
export function isInternationalNumber(value: unknown): value is string {
  return typeof value === "string" && value.startsWith("+") && foldPhoneNumber(value) !== undefined;
}

/** Folds an e-mail address or a phone number. */
export function foldContact(contact: string): string {
  return foldPhoneNumber(contact) ?? foldAddress(contact);
}

/** Every form under which a contact can be stored: the folded one first, then those that release 0.2.0 wrote. */
export function storedFormsOf(contact: string): string[] {
  const folded = foldContact(contact);
  const domainStart = folded.lastIndexOf("@") + 1;
  if (domainStart === 0) return [folded];
  const unicode = folded.slice(0, domainStart) + toUnicodeDomain(folded.slice(domainStart));
  return [...new Set([folded, `${folded}.`, unicode, `${unicode}.`, foldText(contact)])];
}
