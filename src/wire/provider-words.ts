/** What a mail provider or a chat says when it refuses a message. */

import { PROVIDER_SAYS } from "../model/calls/causes.ts";
import { isJsonObject } from "../model/json/json.ts";
import { secretsOfUrl } from "../model/values/url-secrets.ts";
import { asOneLine } from "./formats/chat.ts";
import { shorten } from "./message-protocols.ts";
import type { Exchange } from "./post.ts";
import { decodeLeniently, echoesOf, maskEchoes } from "./response-text.ts";

const MAX_WORDS_LENGTH = 400;
/** Slack answers with a bare word, such as `channel_is_archived`. */
const ERROR_WORD = /^[a-z_]{1,64}$/;

function wordsIn(body: string): string | undefined {
  if (ERROR_WORD.test(body)) return body;
  try {
    const answer: unknown = JSON.parse(body);
    const words = isJsonObject(answer) ? (answer.message ?? answer.Message) : undefined;
    return typeof words === "string" ? words : undefined;
  } catch {
    return undefined;
  }
}

function textsIn(value: unknown): string[] {
  if (typeof value === "object" && value !== null) return Object.values(value).flatMap(textsIn);
  return value == null ? [] : [String(value)];
}

/** What to mask of an event's secret fields, in case the provider quotes the mail. */
export function echoesOfFields(fields: unknown): string[] {
  return echoesOf(textsIn(fields).flatMap((text) => [text, ...secretsOfUrl(text)]));
}

/** The attempt's error, followed by the provider's own words with each of `echoes` masked. */
export function withProviderWords(error: string, exchange: Exchange, echoes: readonly string[]): string {
  const words = exchange.problem ? undefined : wordsIn(decodeLeniently(exchange.body).trim());
  return words ? error + PROVIDER_SAYS + shorten(asOneLine(maskEchoes(words, echoes)), MAX_WORDS_LENGTH) : error;
}
