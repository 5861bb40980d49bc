import { utf8 } from "../../src/model/values/bytes.ts";
import { importSigningKeys, type SigningKeys, signBody, signStandard } from "../../src/wire/signing.ts";

let keys: SigningKeys | undefined;
let seq = 0;

export function envelope(type: string, payload: unknown): { id: string; body: string } {
  const id = crypto.randomUUID();
  const context = { timestamp: Math.floor(Date.now() / 1000), request_id: null, user_id: null, identity_id: null };
  return { id, body: JSON.stringify({ version: 1, id, seq: ++seq, type, payload, context }) };
}

/** The request that the service sends, with both signatures. */
export async function signedPost(url: string, id: string, text: string): Promise<Response> {
  keys ??= await importSigningKeys("benchmark");
  const body = utf8(text);
  const timestamp = String(Math.floor(Date.now() / 1000));
  const headers = {
    "content-type": "application/json",
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": await signStandard(keys.standard, id, timestamp, body),
    "x-authgear-body-signature": await signBody(keys.body, body),
  };
  return fetch(url, { method: "POST", headers, body });
}
