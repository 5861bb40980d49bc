import { REDACTED } from "../model/events/secret-fields.ts";
import { MAX_KEPT_RESPONSE_BYTES, MAX_QUOTED_KEY_LENGTH } from "../model/limits.ts";
import { utf8 } from "../model/values/bytes.ts";
import type { Exchange } from "./post.ts";

const decoder = new TextDecoder();

/** The ways a handler is likely to echo a secret: as sent, inside JSON or a URL, or without its "Bearer". */
export function echoesOf(secrets: readonly string[]): string[] {
  const texts = secrets.flatMap((secret) => [secret.trim(), secret.trim().replace(/^(?:Bearer|Basic|Token) +/i, "")]);
  const echoes = texts.flatMap((text) => [
    text,
    JSON.stringify(text).slice(1, -1),
    encodeURIComponent(text.toWellFormed()),
  ]);
  return [...new Set(echoes)].filter(Boolean).sort((a, b) => b.length - a.length);
}

/** Splits rather than replaces, so that a short secret is not found again inside a mask. */
function mask(text: string, echoes: readonly string[]): string {
  const index = echoes.findIndex((echo) => text.includes(echo));
  if (index < 0) return text;
  const shorter = echoes.slice(index + 1);
  const parts = text.split(echoes[index] as string);
  return parts.map((part) => mask(part, shorter)).join(REDACTED);
}

/** A cause can quote the start of a key in the answer. Very short secrets are left, as they would match its words. */
export function maskCause(cause: string, echoes: readonly string[]): string {
  const starts = echoes.filter((echo) => echo.length >= 8).map((echo) => echo.slice(0, MAX_QUOTED_KEY_LENGTH));
  return mask(cause, starts);
}

/** A body that was cut off may end in the first part of a secret. */
function withoutPartialSecret(text: string, echoes: readonly string[]): string {
  for (let start = Math.max(0, text.length - (echoes[0]?.length ?? 0)); start < text.length; start++) {
    const tail = text.slice(start);
    if (echoes.some((echo) => echo.startsWith(tail))) return text.slice(0, start);
  }
  return text;
}

/** What is kept of a handler's answer: its first 2 KiB as text, with secrets masked. */
export function responseText(exchange: Exchange, echoes: readonly string[]): string | null {
  if (exchange.status === null) return null;
  if (exchange.body.length === 0) return "";
  const read = exchange.body.subarray(0, 2 * MAX_KEPT_RESPONSE_BYTES);
  const masked = mask(decoder.decode(read), echoes);
  const whole = !exchange.problem && read.length === exchange.body.length;
  const text = (whole ? masked : withoutPartialSecret(masked, echoes)).replaceAll("\0", "\ufffd");
  if (text.length * 3 <= MAX_KEPT_RESPONSE_BYTES) return text;
  // Streaming holds back a character that the cut would split.
  return new TextDecoder().decode(utf8(text).subarray(0, MAX_KEPT_RESPONSE_BYTES), { stream: true });
}
