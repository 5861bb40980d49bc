/** What rules read from a call. */
import { MAX_ADDRESS_LENGTH } from "../admin/people-views.ts";
import type { EventType } from "../events/declaration.ts";
import type { FilterSubject } from "../events/filter.ts";
import { REDACTED, redactPayload, withRequestBody } from "../events/secret-fields.ts";
import { type JsonObject, stringifyJson } from "../json/json.ts";
import { addressFieldsIn } from "../people/mentions.ts";
import { readCountry } from "./countries.ts";
import { type Address, guessAddresses, readAddress } from "./email.ts";
import { type Network, readIpAddress } from "./ip.ts";
import { occasionOf } from "./occasions.ts";

/** Bounds the work for one call. */
const MAX_ADDRESSES = 20;

export interface Facts {
  /** The entries of a rule's `on` that cover the call. */
  names: string[];
  /** Each email address that the call has, or that malformed text in it may stand for. */
  addresses: Address[];
  /** `excessive` is for text that is too long, or addresses that are too many, to be read at all. */
  addressState: "plain" | "missing" | "malformed" | "excessive";
  ip: Network | undefined;
  country: string | undefined;
  subject: FilterSubject;
}

function readAddresses(fields: readonly unknown[]): Pick<Facts, "addresses" | "addressState"> {
  const given = fields.map((field) => (typeof field === "string" ? field.trim() : stringifyJson(field)));
  const texts = [...new Set(given)].filter(Boolean);
  const excessive = { addresses: [], addressState: "excessive" } satisfies Partial<Facts>;
  if (texts.length > MAX_ADDRESSES || texts.some(({ length }) => length > MAX_ADDRESS_LENGTH)) return excessive;
  const plain = texts.map(readAddress);
  const addresses = texts.flatMap((text, index) => plain[index] ?? guessAddresses(text));
  if (addresses.length > MAX_ADDRESSES) return excessive;
  return {
    addresses,
    addressState: texts.length === 0 ? "missing" : plain.includes(undefined) ? "malformed" : "plain",
  };
}

export function factsOf(type: EventType, given: JsonObject, context: JsonObject): Facts {
  const payload = redactPayload(type, given);
  const occasion = occasionOf(type.name);
  const isChange = occasion === "email_change";
  const found = readAddresses(addressFieldsIn(isChange ? { identity: given.new_identity ?? given.identity } : given));
  // Linking an account that has no email address changes no address.
  const isOccasion = occasion !== undefined && !(isChange && found.addressState === "missing");
  return {
    names: isOccasion ? [type.name, occasion] : [type.name],
    ...found,
    ip: readIpAddress(context.ip_address),
    country: readCountry(context.geo_location_code),
    subject: { type: type.name, payload, context: withRequestBody(context, REDACTED) },
  };
}
