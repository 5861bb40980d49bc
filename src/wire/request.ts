import { type Bytes, utf8 } from "../model/values/bytes.ts";
import type { Format, WireEvent } from "./format.ts";
import { FORMATS } from "./formats/index.ts";
import { type SigningKeys, signBody, signStandard } from "./signing.ts";

/** A test keeps this equal to the package's version. */
export const VERSION = "0.3.0";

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

/** What a template has made of an event, and the headers that go with it. */
export interface Content {
  body: string;
  headers?: Record<string, string>;
}

const HTTP_HEADERS =
  /^(?:host|connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|content-(?:type|length|encoding)|proxy-.*)$/;
const STANDARD_HEADERS = ["id", "timestamp", "signature"];
const SERVICE_HEADERS = new Set([
  "user-agent",
  ...STANDARD_HEADERS.map((part) => `webhook-${part}`),
  ...Object.values(FORMATS).flatMap((format) => [format.signatureHeader, ...Object.keys(format.headers ?? {})]),
]);

/** A format's aliases and its provider's headers are reserved for its own handlers only: others may have had such a header all along. */
export function isReservedHeader(name: string, { aliasPrefix, mail }: Format): boolean {
  const lower = name.toLowerCase();
  const isAlias = aliasPrefix !== undefined && STANDARD_HEADERS.some((part) => lower === `${aliasPrefix}-${part}`);
  const isProviders = lower === mail?.idempotencyHeader || Object.hasOwn(mail?.headers ?? {}, lower);
  return isAlias || isProviders || HTTP_HEADERS.test(lower) || SERVICE_HEADERS.has(lower);
}

/** Encodes the body once, so that the signed bytes are the sent bytes. */
export async function signRequest(
  format: Format,
  event: WireEvent,
  credentials: Credentials,
  content?: Content,
): Promise<SignedRequest> {
  const text = content?.body ?? format.body?.(event);
  if (text === undefined) throw new Error("A mail format sends only what a template has written");
  const now = Date.now();
  const timestamp = String(Math.floor(now / 1000));
  const body = utf8(text);
  const { keys, previous } = credentials;
  const old = previous && previous.expiresAt > now ? previous.keys : undefined;

  let signatures = await signStandard(keys.standard, event.id, timestamp, body);
  if (old) signatures += ` ${await signStandard(old.standard, event.id, timestamp, body)}`;
  const headers: Record<string, string> = {
    ...credentials.headers,
    ...content?.headers,
    "content-type": "application/json",
    "user-agent": `authhooks/${VERSION}`,
    "webhook-id": event.id,
    "webhook-timestamp": timestamp,
    "webhook-signature": signatures,
  };
  // This header holds one signature, and during a rotation a receiver may know only the old key.
  if (format.signatureHeader) headers[format.signatureHeader] = await signBody((old ?? keys).body, body);
  if (format.aliasPrefix) {
    for (const part of STANDARD_HEADERS)
      headers[`${format.aliasPrefix}-${part}`] = headers[`webhook-${part}`] as string;
  }
  for (const [name, valueFor] of Object.entries(format.headers ?? {})) headers[name] = valueFor(event);
  return { headers, body };
}
