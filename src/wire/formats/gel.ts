import { type JsonObject, parseJson, stringifyJson } from "../../model/json/json.ts";
import type { Format, WireEvent } from "../format.ts";

function body(event: WireEvent): string {
  const { timestamp } = JSON.parse(event.context) as { timestamp: number };
  const head = {
    ...(event.test && { test: true }),
    event_type: event.type,
    event_id: event.id,
    timestamp: new Date(timestamp * 1000).toISOString().replace(".000Z", "Z"),
  };
  // Spread twice: these keys come first, and win over the payload's.
  return stringifyJson({ ...head, ...(parseJson(event.payload) as JsonObject), ...head });
}

export const gel: Format = {
  signatureHeader: "x-ext-auth-signature-sha256",
  body,
  refusesCopies: true,
  omitsPluginLinks: true,
  needsUniqueUrl: true,
};
