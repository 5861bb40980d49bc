/** How a call rests in an outbox row: as JSON, or sealed if it may hold a secret field. A stored format. */

import type { AfterCall, AfterEvent } from "../../model/calls/calls.ts";
import { BUILT_INS, fixedType } from "../../model/events/catalog.ts";
import { idText, subjectOf as userIdOf } from "../../model/events/ids.ts";
import { valueAt } from "../../model/events/paths.ts";
import { requestBodyOf } from "../../model/events/secret-fields.ts";
import { parsePlainJson, stringifyJson } from "../../model/json/json.ts";
import { concatBytes, fromBase64, randomBytes, toBase64, utf8 } from "../../model/values/bytes.ts";
import { sendable } from "./sendable.ts";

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
  const keys = events.map(({ payload }) => userIdOf(payload ?? {}));
  keys.push(...events.map(({ ordering_key, payload }) => idText(ordering_key ?? payload?.identity_id)));
  return keys.find((key) => key !== undefined) ?? String(idempotency_key);
}

function holdsSecret({ type, payload }: AfterEvent): boolean {
  return BUILT_INS.get(type)?.secret_fields.some((path) => valueAt(payload, path.split(".")) != null) ?? false;
}

function findSecret({ events, context }: AfterCall): string | undefined {
  return requestBodyOf(context ?? {}) != null ? "context.req.body" : events.find(holdsSecret)?.type;
}

/** The two columns that a store keeps for a call from `operation.afterCall()`. */
export async function toRow(given: AfterCall, sealer: Sealer | undefined): Promise<{ subject: string; call: string }> {
  const call = sendable(given);
  const json = stringifyJson(call);
  const secret = findSecret(call);
  // Deleting a row would not be enough: backups keep it.
  if (secret !== undefined && !sealer) {
    throw new TypeError(`${secret} holds a secret, so createOutbox needs an encryptionKey to store it.`);
  }
  // Only the service knows the `secret_fields` of a type that an app can declare.
  const mayHoldSecret = secret !== undefined || call.events.some(({ type }) => !fixedType(type));
  return { subject: subjectOf(call), call: sealer && mayHoldSecret ? SEALED + (await sealer.seal(json)) : json };
}

export async function fromRow(text: string, sealer: Sealer | undefined): Promise<AfterCall> {
  try {
    return parsePlainJson(
      sealer && text.startsWith(SEALED) ? await sealer.open(text.slice(SEALED.length)) : text,
    ) as AfterCall;
  } catch {
    // The parser's own message would quote the row.
    throw new UnreadableRow("The row is damaged, or was encrypted with a key that this relay does not have.");
  }
}
