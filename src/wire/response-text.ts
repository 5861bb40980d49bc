import { REDACTED } from "../model/events/secret-fields.ts";
import { detectEncoding } from "../model/json/intake.ts";
import { MAX_KEPT_RESPONSE_BYTES, MAX_QUOTED_KEY_LENGTH } from "../model/limits.ts";
import { fromBase64, utf8 } from "../model/values/bytes.ts";
import { unescapedForms } from "./escapes.ts";
import type { Exchange } from "./post.ts";

/** A shorter value, such as an API's version, is no credential and would be found everywhere. */
const MIN_ECHO_LENGTH = 3;
/** A shorter value could be part of a word or number by chance, so it counts only where it stands alone. */
const MIN_EMBEDDED_LENGTH = 8;
const ALPHANUMERIC = /[a-z\d]/i;
const CUT_ESCAPE = /(?:\\{1,8}(?:[ux][\da-f]{0,3})?|%[\da-f]?|&#?[a-z\d]{0,8})$/i;

const utf8Decoder = new TextDecoder();

/** A secret, and the parts of it that a handler may quote alone. */
function partsOf(secret: string): string[] {
  const token = secret.replace(/^(?:(?:Bearer|Basic|Token) +|whsec_)/i, "");
  const login = /^Basic /i.test(secret) ? utf8Decoder.decode(fromBase64(token)) : "";
  const pieces = token.split(/[\s;,="]+/).filter((piece) => piece.length >= MIN_EMBEDDED_LENGTH);
  return [secret, token, login, login.slice(login.indexOf(":") + 1), ...pieces];
}

/** The texts to look for in what a handler answers. */
export function echoesOf(secrets: readonly string[]): string[] {
  const parts = secrets.flatMap((secret) => partsOf(secret.trim())).filter((part) => part.length >= MIN_ECHO_LENGTH);
  const echoes = parts.flatMap((part) => [
    ...unescapedForms(part).map(({ text }) => text),
    JSON.stringify(part).slice(1, -1),
    encodeURIComponent(part.toWellFormed()),
    // A form's encoding and its decoding.
    part.replaceAll(" ", "+"),
    part.replaceAll("+", " "),
  ]);
  return [...new Set(echoes)].filter((echo) => echo.length >= MIN_ECHO_LENGTH);
}

function standsAlone(text: string, start: number, end: number): boolean {
  return !ALPHANUMERIC.test(text.charAt(start - 1) + text.charAt(end));
}

/** Masks each echo, however it is escaped. */
export function maskEchoes(original: string, echoes: readonly string[]): string {
  const spans: [start: number, end: number][] = [];
  for (const { text, sourceIndex } of unescapedForms(original)) {
    for (const echo of echoes) {
      for (let start = text.indexOf(echo); start >= 0; start = text.indexOf(echo, start + echo.length)) {
        const end = start + echo.length;
        if (echo.length < MIN_EMBEDDED_LENGTH && !standsAlone(text, start, end)) continue;
        spans.push([sourceIndex(start), sourceIndex(end)]);
      }
    }
  }
  let masked = "";
  let done = 0;
  for (const [start, end] of spans.sort(([a], [b]) => a - b)) {
    if (start >= done) masked += original.slice(done, start) + REDACTED;
    done = Math.max(done, end);
  }
  return masked + original.slice(done);
}

/** A cause can quote the start of a key in the answer. Short secrets are left, as they would match its words. */
export function maskCause(cause: string, echoes: readonly string[]): string {
  const long = echoes.filter((echo) => echo.length >= MIN_EMBEDDED_LENGTH);
  return maskEchoes(cause, [...long, ...long.map((echo) => echo.slice(0, MAX_QUOTED_KEY_LENGTH))]);
}

/** A body that was cut off may end in the first part of a secret. */
function withoutPartialSecret(original: string, echoes: readonly string[]): string {
  const uncut = original.replace(CUT_ESCAPE, "");
  let end = uncut.length;
  for (const { text: form, sourceIndex } of unescapedForms(uncut)) {
    const text = form.replace(CUT_ESCAPE, "");
    end = Math.min(end, sourceIndex(text.length));
    for (const echo of echoes) {
      const first = echo.charAt(0);
      let start = text.indexOf(first, text.length - echo.length + 1);
      while (start >= 0 && !echo.startsWith(text.slice(start))) start = text.indexOf(first, start + 1);
      if (start >= 0) end = Math.min(end, sourceIndex(start));
    }
  }
  return uncut.slice(0, end);
}

/** Any bytes as text, without failing. */
export function decodeLeniently(bytes: Uint8Array): string {
  const encoding = bytes.length > 1 ? detectEncoding(bytes) : "utf-8";
  return (encoding === "utf-8" ? utf8Decoder : new TextDecoder(encoding)).decode(bytes);
}

/** What is kept of a handler's answer: its first 2 KiB as text, with secrets masked. */
export function responseText(exchange: Exchange, echoes: readonly string[]): string | null {
  if (exchange.status === null) return null;
  if (exchange.body.length === 0) return "";
  const read = exchange.body.subarray(0, 2 * MAX_KEPT_RESPONSE_BYTES);
  const masked = maskEchoes(decodeLeniently(read), echoes);
  const whole = !exchange.problem && read.length === exchange.body.length;
  const text = (whole ? masked : withoutPartialSecret(masked, echoes)).replaceAll("\0", "\ufffd");
  if (text.length * 3 <= MAX_KEPT_RESPONSE_BYTES) return text;
  // Streaming holds back a character that the cut would split.
  return new TextDecoder().decode(utf8(text).subarray(0, MAX_KEPT_RESPONSE_BYTES), { stream: true });
}
