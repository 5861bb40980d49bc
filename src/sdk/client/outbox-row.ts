/** How a call rests in an outbox row: as JSON, or encrypted if it holds a secret field. A stored format. */

import type { AfterCall } from "../../model/calls/calls.ts";
import { hasSecretFields } from "../../model/events/event-types.ts";
import { requestBodyOf } from "../../model/events/secret-fields.ts";
import { parseJson, stringifyJson } from "../../model/json/json.ts";
import { concatBytes, fromBase64, randomBytes, toBase64, utf8 } from "../../model/values/bytes.ts";

const ENCRYPTED = "1.";
const IV_BYTES = 12;

export class UnreadableRow extends Error {}

export interface RowCodec {
  write(call: AfterCall): Promise<string>;
  read(text: string): Promise<AfterCall>;
}

function findSecret({ events, context }: AfterCall): string | undefined {
  if (requestBodyOf(context ?? {}) != null) return "context.req.body";
  return events.find(({ type }) => hasSecretFields(type))?.type;
}

export function createRowCodec(encryptionKey: string | undefined): RowCodec {
  const keyBytes = fromBase64(encryptionKey?.trim() ?? "");
  if (encryptionKey !== undefined && keyBytes?.length !== 32) {
    throw new TypeError("createOutbox: encryptionKey is not 32 bytes in base64. Make one: openssl rand -base64 32");
  }

  async function cipher(use: "encrypt" | "decrypt", iv: Uint8Array, data: Uint8Array): Promise<Uint8Array> {
    const key = await crypto.subtle.importKey("raw", Uint8Array.from(keyBytes ?? []), "AES-GCM", false, [use]);
    return new Uint8Array(await crypto.subtle[use]({ name: "AES-GCM", iv: iv.slice() }, key, data.slice()));
  }

  async function decrypt(text: string): Promise<string> {
    const bytes = fromBase64(text.slice(ENCRYPTED.length)) ?? new Uint8Array();
    return new TextDecoder().decode(await cipher("decrypt", bytes.subarray(0, IV_BYTES), bytes.subarray(IV_BYTES)));
  }

  return {
    async write(call) {
      const json = stringifyJson(call);
      const secret = findSecret(call);
      if (secret === undefined) return json;
      // Deleting a row would not be enough: D1's backups keep it.
      if (encryptionKey === undefined) {
        throw new TypeError(`${secret} holds a secret, so createOutbox needs an encryptionKey to store it.`);
      }
      const iv = randomBytes(IV_BYTES);
      return ENCRYPTED + toBase64(concatBytes([iv, await cipher("encrypt", iv, utf8(json))]));
    },

    async read(text) {
      try {
        return parseJson(text.startsWith(ENCRYPTED) ? await decrypt(text) : text) as AfterCall;
      } catch {
        // The parser's own message would quote the row.
        throw new UnreadableRow("The row is damaged, or was encrypted with a key that this relay does not have.");
      }
    },
  };
}
