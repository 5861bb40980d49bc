/** How a call rests in an outbox row: as JSON, or sealed if it holds a secret field. A stored format. */

import type { AfterCall } from "../../model/calls/calls.ts";
import { hasSecretFields } from "../../model/events/event-types.ts";
import { requestBodyOf } from "../../model/events/secret-fields.ts";
import { parseJson, stringifyJson } from "../../model/json/json.ts";
import { concatBytes, fromBase64, randomBytes, toBase64, utf8 } from "../../model/values/bytes.ts";
import { checkSendable } from "./error.ts";
import { userIdOf } from "./operation.ts";

const SEALED = "1.";
const IV_BYTES = 12;

export class UnreadableRow extends Error {}

export interface Sealer {
  seal(text: string): Promise<string>;
  /** Throws if the text was sealed under another key. */
  open(sealed: string): Promise<string>;
}

/** AES-GCM under `createOutbox`'s `encryptionKey`, if there is one. */
export function keySealer(encryptionKey: string | undefined): Sealer | undefined {
  if (encryptionKey === undefined) return undefined;
  const keyBytes = fromBase64(encryptionKey?.trim() ?? "");
  if (keyBytes?.length !== 32) {
    throw new TypeError("createOutbox: encryptionKey is not 32 bytes in base64. Make one: openssl rand -base64 32");
  }

  const cipher = async (use: "encrypt" | "decrypt", iv: Uint8Array, data: Uint8Array): Promise<Uint8Array> => {
    const key = await crypto.subtle.importKey("raw", keyBytes, "AES-GCM", false, [use]);
    return new Uint8Array(await crypto.subtle[use]({ name: "AES-GCM", iv: iv.slice() }, key, data.slice()));
  };

  return {
    async seal(text) {
      const iv = randomBytes(IV_BYTES);
      return toBase64(concatBytes([iv, await cipher("encrypt", iv, utf8(text))]));
    },
    async open(sealed) {
      const bytes = fromBase64(sealed) ?? new Uint8Array();
      return new TextDecoder().decode(await cipher("decrypt", bytes.subarray(0, IV_BYTES), bytes.subarray(IV_BYTES)));
    },
  };
}

/** The rows of one subject go out in the order of their commits, or an old `user_sync` would get the higher `seq`. */
export function subjectOf({ events, idempotency_key }: AfterCall): string {
  const keys = events.map(userIdOf);
  keys.push(...events.map(({ ordering_key, payload }) => ordering_key ?? (payload?.identity_id as string | undefined)));
  return keys.find((key) => typeof key === "string") ?? String(idempotency_key);
}

function findSecret({ events, context }: AfterCall): string | undefined {
  if (requestBodyOf(context ?? {}) != null) return "context.req.body";
  return events.find(({ type }) => hasSecretFields(type))?.type;
}

/** The two columns that a store keeps for a call from `operation.afterCall()`. */
export async function toRow(call: AfterCall, sealer: Sealer | undefined): Promise<{ subject: string; call: string }> {
  checkSendable(call);
  const json = stringifyJson(call);
  const secret = findSecret(call);
  if (secret === undefined) return { subject: subjectOf(call), call: json };
  // Deleting a row would not be enough: backups keep it.
  if (!sealer) throw new TypeError(`${secret} holds a secret, so createOutbox needs an encryptionKey to store it.`);
  return { subject: subjectOf(call), call: SEALED + (await sealer.seal(json)) };
}

export async function fromRow(text: string, sealer: Sealer | undefined): Promise<AfterCall> {
  try {
    return parseJson(
      sealer && text.startsWith(SEALED) ? await sealer.open(text.slice(SEALED.length)) : text,
    ) as AfterCall;
  } catch {
    // The parser's own message would quote the row.
    throw new UnreadableRow("The row is damaged, or was encrypted with a key that this relay does not have.");
  }
}
