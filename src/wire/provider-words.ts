/** What a mail provider says when it refuses a mail. */
import { type JsonObject, objectOf } from "../model/json/json.ts";
import { secretsOfUrl } from "../model/values/url-secrets.ts";
import { asOneLine } from "./formats/chat.ts";
import { shorten } from "./message-protocols.ts";
import type { Exchange } from "./post.ts";
import { decodeLeniently, echoesOf, maskEchoes } from "./response-text.ts";

const MAX_WORDS_LENGTH = 400;

/** Empty unless the answer is a JSON object. */
export function providerAnswer({ body }: Exchange): JsonObject {
  try {
    return objectOf(JSON.parse(decodeLeniently(body)));
  } catch {
    return {};
  }
}

function textsIn(value: unknown): string[] {
  if (typeof value === "object" && value !== null) return Object.values(value).flatMap(textsIn);
  return value == null ? [] : [String(value)];
}

/** Only the answer's `message`, with the handler's secrets and the event's masked. The rest could quote the mail. */
export function providerWords(exchange: Exchange, echoes: readonly string[], secretFields: unknown): string | null {
  const answer = providerAnswer(exchange);
  const words = answer.message ?? answer.Message;
  if (typeof words !== "string") return null;
  const secrets = textsIn(secretFields).flatMap((text) => [text, ...secretsOfUrl(text)]);
  return shorten(asOneLine(maskEchoes(words, [...echoes, ...echoesOf(secrets)])), MAX_WORDS_LENGTH);
}
