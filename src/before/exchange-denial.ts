/** Whether an answer that is no valid verdict may still have meant no. Such a failure is never skipped or retried. */
import { readJson } from "../model/json/intake.ts";
import { isJsonObject } from "../model/json/json.ts";
import { type BeforeProtocol, isSuccess } from "../wire/format.ts";
import type { Exchange } from "../wire/post.ts";
import { decodeLeniently } from "../wire/response-text.ts";

/** Also as other languages name and print it, and as JSON inside a JSON string. */
const SAYS_NO = /is[_-]?allowed\\{0,7}["']?\s*(?::|=>?|>)\s*\\{0,7}["']?(?:false|0|no)\b/i;
const SAYS_YES = /"is_allowed"\s*:\s*true/;
/** Bytes that are not in the text's encoding, or control characters other than white space. */
const NOT_TEXT = /\ufffd|[^\P{Cc}\s]/u;
/** The runtime undoes these before we see the body. */
const UNDONE_ENCODING = /^(?:identity|gzip|br|utf-?8)?$/i;
/** These come from a wrong URL, secret or rate, not from a decision about the user. */
const NO_DECISION = [401, 404, 405, 429];

function jsonOf(body: Uint8Array): { value: unknown } | undefined {
  try {
    return { value: readJson(body) };
  } catch {
    return undefined;
  }
}

export function saysNo({ body }: Exchange): boolean {
  const answer = jsonOf(body)?.value;
  if (isJsonObject(answer) && typeof answer.is_allowed === "boolean") return !answer.is_allowed;
  return SAYS_NO.test(decodeLeniently(body));
}

function isUnreadable({ body, encoding, problem }: Exchange): boolean {
  if (!problem && jsonOf(body)) return false;
  const text = decodeLeniently(body).trimStart();
  if (text.startsWith("<")) return false;
  if (NOT_TEXT.test(text) || !UNDONE_ENCODING.test(encoding ?? "")) return true;
  // The verdict may be in the part that did not arrive.
  return problem !== undefined && /^(?:\{|$)/.test(text) && !SAYS_YES.test(text);
}

export function mayBeDenial(exchange: Exchange, protocol: BeforeProtocol): boolean {
  const { status } = exchange;
  if (status === null) return false;
  if (saysNo(exchange) || protocol.meansNo?.(status, decodeLeniently(exchange.body))) return true;
  const mayDecide = isSuccess(status) || (status >= 400 && status < 500 && !NO_DECISION.includes(status));
  return mayDecide && isUnreadable(exchange);
}
