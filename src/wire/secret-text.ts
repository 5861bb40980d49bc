/** Reads a signing secret as people paste it. */
import { fromBase64 } from "../model/values/bytes.ts";
import { isUsableSecret } from "./signing.ts";

const VISIBLE = /[^\s\p{Cc}\p{Cf}](?:.*[^\s\p{Cc}\p{Cf}])?/su;
/** Quotes from a `.env` file, and the version that Supabase shows in front. */
const WRAPPED = /^["'`“‘]?(?:v1a?,\s*)?(wh(?:sec|sk|pk)_.*?)["'`”’]?$/s;

/** The secret that was meant, or why there is none. */
export function readSecret(text: string): { secret: string } | { problem: string } {
  const visible = VISIBLE.exec(text)?.[0];
  if (visible === undefined) return { problem: "must not be empty or only white space" };
  const secret = WRAPPED.exec(visible)?.[1] ?? visible;
  if (/^wh[sp]k_/.test(secret)) {
    const kind = secret.startsWith("whsk_") ? "private" : "public";
    return {
      problem: `is an asymmetric ${kind} key (${secret.slice(0, 5)}); signatures are HMAC, so use a whsec_ secret`,
    };
  }
  return isUsableSecret(secret) ? { secret } : { problem: "must have 24 to 64 bytes in base64 after whsec_" };
}

/** Valid as it is, but often a `whsec_` secret that has lost its prefix. */
export function isBareBase64(secret: string): boolean {
  const length = fromBase64(secret)?.length ?? 0;
  return length >= 24 && length <= 64;
}
