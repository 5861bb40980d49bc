/** How rules read email addresses, in a call and in their lists. */
import { MAX_ADDRESS_LENGTH } from "../admin/people-views.ts";
import { foldAddress, foldDomain } from "../people/addresses.ts";
import { listHas, type SortedList } from "./sorted-list.ts";

/** Folded. */
export interface Address {
  local: string;
  domain: string;
}

const PLAIN_ADDRESS = /^[^\s\p{C}<>()[\]\\,;:"@]+@[^\s\p{C}@]+$/u;
const DOMAIN = /^[a-z0-9_-]+(?:\.[a-z0-9_-]+)*$/;
const SEPARATORS = /[\s<>()[\]\\,;:/?#]+/;
/** In a mail's header, `kim@(any text)x.example` is `kim@x.example`. */
const COMMENT = /\([^()]*\)/g;
/** An apostrophe inside a word is part of it, as in o'neil. */
const OUTER_QUOTES = /^'+|'+$/g;
/** Unicode folds the Kelvin sign to a plain k, but a mail server may take the two for different mailboxes. */
const KELVIN_SIGN = "\u212a";

function split(folded: string): Address {
  const at = folded.lastIndexOf("@");
  return { local: folded.slice(0, at), domain: folded.slice(at + 1) };
}

/** `undefined` unless the text is one plain address. */
export function readAddress(given: string): Address | undefined {
  const text = given.trim();
  const isPlain = text.length <= MAX_ADDRESS_LENGTH && PLAIN_ADDRESS.test(text);
  if (!isPlain || text.endsWith("..") || text.includes(KELVIN_SIGN)) return undefined;
  const address = split(foldAddress(text));
  return DOMAIN.test(address.domain) ? address : undefined;
}

function wordsIn(text: string): string[] {
  return text
    .split(SEPARATORS)
    .map((word) => word.replace(OUTER_QUOTES, ""))
    .filter(Boolean);
}

function addressesAroundAts(text: string): Address[] {
  const words = text.split("@").map(wordsIn);
  return words.slice(1).map(([domain = ""], index) => split(foldAddress(`${words[index]?.at(-1) ?? ""}@${domain}`)));
}

/** Each address that a mail program might find in malformed text, such as `Kim <kim@x.example>`. */
export function guessAddresses(given: string): Address[] {
  // NFKC turns a full-width @ into a plain one, as some auth services do before they store an address.
  const text = given
    .normalize("NFKC")
    .replace(/[\p{Cf}"]/gu, "")
    .replace(/\p{C}/gu, " ");
  const readings = new Set([text, text.replace(COMMENT, ""), text.replaceAll("'", " ")]);
  const found = [...readings].flatMap(addressesAroundAts);
  return [...new Map(found.map((address) => [`${address.local}@${address.domain}`, address])).values()];
}

/** One spelling for all that reach the same inbox: without a tag, and for Gmail without dots, at its first domain. */
export function toMailbox({ local, domain }: Address): Address {
  const name = local.replace(/\+.*/, "");
  const isGmail = domain === "gmail.com" || domain === "googlemail.com";
  return isGmail ? { local: name.replaceAll(".", ""), domain: "gmail.com" } : { local: name, domain };
}

/** The domains above this one: `b.example` and `example` for `a.b.example`. */
export function parentsOf(domain: string): string[] {
  return [...domain.matchAll(/\./g)].map(({ index }) => domain.slice(index + 1));
}

/** The key of an entry of `email`, or `undefined` if it is malformed. `spell` gives the spelling that is compared. */
export function emailKey(entry: string, spell: (address: Address) => Address): string | undefined {
  const text = entry.trim();
  if (text.indexOf("@") > 0) {
    const address = text.startsWith("*@") ? undefined : readAddress(text);
    return address && `${spell(address).local}@${spell(address).domain}`;
  }
  const name = text.replace(/^(?:@|\*\.)/, "");
  const domain = foldDomain(name);
  // A bare word is more likely a column's heading than a domain.
  if (!DOMAIN.test(domain) || (name === text && !domain.includes("."))) return undefined;
  return text.startsWith("*") ? `*.${domain}` : spell({ local: "", domain }).domain;
}

export function isListed(list: SortedList, { local, domain }: Address): boolean {
  const keys = [`${local}@${domain}`, domain, ...parentsOf(domain).map((parent) => `*.${parent}`)];
  return keys.some((key) => listHas(list, key));
}
