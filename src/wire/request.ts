import { type Bytes, utf8 } from "../model/values/bytes.ts";
import type { Format, WireEvent } from "./format.ts";
import { FORMATS } from "./formats/index.ts";
import { type SigningKeys, signBody, signStandard } from "./signing.ts";

/** A test keeps this equal to the package's version. */
export const VERSION = "0.1.0";

/** A handler's secrets, decrypted. */
export interface Credentials {
  keys: SigningKeys;
  previous?: { keys: SigningKeys; expiresAt: number };
  headers: Record<string, string>;
  /** The whole URL, if it is stored encrypted. */
  url?: string;
  /** Every text above, to be masked in what a handler answers. */
  secretTexts: string[];
}

export interface SignedRequest {
  headers: Record<string, string>;
  body: Bytes;
}

const HTTP_HEADERS =
  /^(?:host|connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|content-(?:type|length|encoding)|proxy-.*)$/;
const SERVICE_HEADERS = new Set([
  "user-agent",
  "webhook-id",
  "webhook-timestamp",
  "webhook-signature",
  ...Object.values(FORMATS).flatMap((format) => [format.signatureHeader, ...Object.keys(format.headers ?? {})]),
]);

export function isReservedHeader(name: string): boolean {
  return HTTP_HEADERS.test(name.toLowerCase()) || SERVICE_HEADERS.has(name.toLowerCase());
}

/** Encodes the body once, so that the signed bytes are the sent bytes. */
export async function signRequest(format: Format, event: WireEvent, credentials: Credentials): Promise<SignedRequest> {
  const now = Date.now();
  const timestamp = String(Math.floor(now / 1000));
  const body = utf8(format.body(event));
  const { keys, previous } = credentials;
  const old = previous && previous.expiresAt > now ? previous.keys : undefined;

  let signatures = await signStandard(keys.standard, event.id, timestamp, body);
  if (old) signatures += ` ${await signStandard(old.standard, event.id, timestamp, body)}`;
  const headers: Record<string, string> = {
    ...credentials.headers,
    "content-type": "application/json",
    "user-agent": `authhooks/${VERSION}`,
    "webhook-id": event.id,
    "webhook-timestamp": timestamp,
    "webhook-signature": signatures,
    // This header holds one signature, and during a rotation a receiver may know only the old key.
    [format.signatureHeader]: await signBody((old ?? keys).body, body),
  };
  for (const [name, valueFor] of Object.entries(format.headers ?? {})) headers[name] = valueFor(event);
  return { headers, body };
}
