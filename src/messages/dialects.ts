/** How values are escaped in each place. A dialect is built on first use, so an app without messages pays for none. */
import type { ChatProtocol } from "../wire/message-protocols.ts";
import { Dialect } from "./liquid.ts";

const HTML_ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&#34;", "'": "&#39;" };
const HTML_SPECIAL = /[&<>"']/g;
const NOT_YET_ESCAPED = /[<>"']|&(?!(?:amp|lt|gt|#34|#39);)/g;

function htmlEscaper(special: RegExp): (text: string) => string {
  return (text) => text.replace(special, (character) => HTML_ESCAPES[character] as string);
}

/** Leaves nothing that a chat reads as markup, so that a value can stand in a link. */
function percentEncode(text: string): string {
  const hex = (character: string): string => `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text.toWellFormed()).replace(/[_*~()!'.]/g, hex);
}

const built = new Map<string, Dialect>();

function once(name: string, build: () => Dialect): Dialect {
  if (!built.has(name)) built.set(name, build());
  return built.get(name) as Dialect;
}

/** For a mail's text, and for its headers, which are checked or made one line as a whole. */
export function plainDialect(): Dialect {
  return once("plain", () => new Dialect((text) => text));
}

export function htmlDialect(): Dialect {
  return once("html", () => {
    const [escapeAll, escapeOnce] = [htmlEscaper(HTML_SPECIAL), htmlEscaper(NOT_YET_ESCAPED)];
    const newline_to_br = (text: string): string => escapeOnce(text).replace(/\r?\n/g, "<br>\n");
    return new Dialect(escapeAll, { escape: escapeAll, escape_once: escapeOnce, newline_to_br });
  });
}

export function chatDialect(chat: ChatProtocol): Dialect {
  return once(chat.provider, () => new Dialect(chat.escape, { url_encode: percentEncode }));
}
