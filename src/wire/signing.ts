import { type Bytes, concatBytes, fromBase64, randomBytes, toBase64, toHex, utf8 } from "../model/values/bytes.ts";

const STANDARD_PREFIX = "whsec_";

/** One secret, imported for both signatures. */
export interface SigningKeys {
  body: CryptoKey;
  standard: CryptoKey;
}

export function generateSecret(): string {
  return STANDARD_PREFIX + toBase64(randomBytes(32));
}

function standardKeyBytes(secret: string): Bytes | undefined {
  return secret.startsWith(STANDARD_PREFIX) ? fromBase64(secret.slice(STANDARD_PREFIX.length)) : utf8(secret);
}

export function isUsableSecret(secret: string): boolean {
  const length = standardKeyBytes(secret)?.length ?? 0;
  return secret.startsWith(STANDARD_PREFIX) ? length >= 24 && length <= 64 : length > 0;
}

/** The form that the stock Standard Webhooks verifiers take. */
export function toStandardSecret(secret: string): string {
  return secret.startsWith(STANDARD_PREFIX) ? secret : STANDARD_PREFIX + toBase64(utf8(secret));
}

export function importHmacKey(bytes: Bytes): Promise<CryptoKey> {
  return crypto.subtle.importKey("raw", bytes, { name: "HMAC", hash: "SHA-256" }, false, ["sign", "verify"]);
}

export async function importSigningKeys(secret: string): Promise<SigningKeys> {
  const standard = standardKeyBytes(secret);
  if (!standard?.length) throw new TypeError("The secret is empty, or starts with whsec_ and is not valid base64.");
  return { body: await importHmacKey(utf8(secret)), standard: await importHmacKey(standard) };
}

/** The body signature: lowercase hex HMAC-SHA256. */
export async function signBody(key: CryptoKey, body: Bytes): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.sign("HMAC", key, body)));
}

/** One entry of the `webhook-signature` header. */
export async function signStandard(key: CryptoKey, id: string, timestamp: string, body: Bytes): Promise<string> {
  const signature = await crypto.subtle.sign("HMAC", key, concatBytes([utf8(`${id}.${timestamp}.`), body]));
  return `v1,${toBase64(new Uint8Array(signature))}`;
}
