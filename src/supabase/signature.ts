/** Supabase signs as Standard Webhooks do, except that it puts a comma between several signatures. */
import { type Bytes, fromBase64, utf8 } from "../model/values/bytes.ts";
import { importHmacKey, signStandard } from "../wire/signing.ts";
import { SECRET_PREFIX } from "./secrets.ts";

const TOLERANCE_SECONDS = 300;

/** Why a request was refused. These words are stored, and nothing of the request is. */
export const SIGNATURE_FAILURES = {
  missing: "The request had no signature.",
  mismatch: "The signature matched no secret. Compare the secret with that of each hook in Supabase.",
  expired:
    "The signature was right, but its time was over 5 minutes from ours. Check the clock of the Supabase server.",
} as const;

export type SignatureFailure = keyof typeof SIGNATURE_FAILURES;

/** Takes what `readSecrets` gave. */
export function importSecrets(secrets: readonly string[]): Promise<CryptoKey[]> {
  return Promise.all(secrets.map((secret) => importHmacKey(fromBase64(secret.slice(SECRET_PREFIX.length)) as Bytes)));
}

function isSame(expected: string, given: string): boolean {
  const [ours, theirs] = [utf8(expected), utf8(given)];
  return ours.length === theirs.length && crypto.subtle.timingSafeEqual(ours, theirs);
}

/** Gives `undefined` for a request that one of the keys has signed lately. */
export async function signatureFailure(
  keys: readonly CryptoKey[],
  headers: Headers,
  body: Bytes,
  nowMs: number,
): Promise<SignatureFailure | undefined> {
  const [id, timestamp, signatures] = ["id", "timestamp", "signature"].map((name) => headers.get(`webhook-${name}`));
  if (!id || !timestamp || !signatures) return "missing";
  const given = signatures.split(/,? +/);
  const expected = await Promise.all(keys.map((key) => signStandard(key, id, timestamp, body)));
  if (!expected.some((ours) => given.some((theirs) => isSame(ours, theirs)))) return "mismatch";
  // Written so that a timestamp which is no number fails too.
  return Math.abs(nowMs / 1000 - Number(timestamp)) <= TOLERANCE_SECONDS ? undefined : "expired";
}
