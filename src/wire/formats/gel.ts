import { GEL } from "../../model/events/families/gel.ts";
import { type JsonObject, parseJson, stringifyJson } from "../../model/json/json.ts";
import type { Format, WireEvent } from "../format.ts";

/** By type, the optional secret fields: the links and codes for our own mails, which Gel's bodies do not have. */
const NOT_GELS = new Map<string, string[]>(
  GEL.map((type) => [
    type.name,
    "secret_fields" in type ? type.secret_fields.filter((field) => `${field}?` in type.payload) : [],
  ]),
);

function body(event: WireEvent): string {
  const { timestamp } = JSON.parse(event.context) as { timestamp: number };
  const head = {
    ...(event.test && { test: true }),
    event_type: event.type,
    event_id: event.id,
    timestamp: new Date(timestamp * 1000).toISOString().replace(".000Z", "Z"),
  };
  const payload = parseJson(event.payload) as JsonObject;
  for (const field of NOT_GELS.get(event.type) ?? []) delete payload[field];
  // Spread twice: these keys come first, and win over the payload's.
  return stringifyJson({ ...head, ...payload, ...head });
}

export const gel: Format = {
  signatureHeader: "x-ext-auth-signature-sha256",
  body,
  refusesCopies: true,
  needsUniqueUrl: true,
};
