import { formatPath, invalid, ServiceError } from "../errors.ts";
import { MAX_CALL_BYTES, MAX_JSON_DEPTH } from "../limits.ts";
import { parseJson, STRING_OR_NUMBER } from "./json.ts";

/** JSON starts with an ASCII character, so a zero among the first two bytes gives away UTF-16 without a BOM. */
export function detectEncoding([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

function decode(bytes: Uint8Array): string {
  try {
    const text = new TextDecoder(detectEncoding(bytes), { fatal: true, ignoreBOM: false }).decode(bytes);
    // UTF-32 decodes as UTF-16 with a zero beside every character.
    if (!text.slice(0, 2).includes("\0")) return text;
  } catch {
    // Reported below.
  }
  throw new ServiceError("InvalidEncoding", "The body is neither UTF-8 nor UTF-16. Save or send it as UTF-8.");
}

/** Where the first thing stands that JSON has no place for, such as a comment, a bare word or a trailing comma. */
function strayPosition(text: string): number {
  const token = new RegExp(
    String.raw`[ \t\r\n]+|[[\]{}:]|,(?!\s*[\]},])|${STRING_OR_NUMBER.source}|true|false|null`,
    "y",
  );
  let position = 0;
  while (token.test(text)) position = token.lastIndex;
  return position;
}

/** The parser's own message is not passed on: it quotes the body, which may hold a token. */
function placeOf(error: unknown, text: string): string {
  const reported = /at position (\d+)(?: \(line \d+ column \d+\))?$/.exec(String(error))?.[1];
  const position = reported === undefined ? strayPosition(text) : Number(reported);
  if (reported === undefined && position === text.length) return "";
  const lines = text.slice(0, position).split("\n");
  return ` at line ${lines.length}, column ${(lines.at(-1) as string).length + 1}`;
}

/** Reads bytes from outside as JSON. A blank body is `undefined`. */
export function readJson(bytes: Uint8Array, parse = parseJson): unknown {
  const text = decode(bytes);
  if (text.trim() === "") return undefined;
  try {
    return parse(text);
  } catch (error) {
    const advice =
      "Look for a missing bracket, a trailing comma, a comment, NaN, or text not in straight double quotes.";
    throw new ServiceError("InvalidJson", `The body is not valid JSON${placeOf(error, text)}. ${advice}`);
  }
}

export function bodyTooLarge(maxBytes = MAX_CALL_BYTES): ServiceError {
  const message = `The call is over the limit of ${maxBytes / 2 ** 20} MiB.`;
  return new ServiceError("BodyTooLarge", message, { limit_bytes: maxBytes });
}

/** As a `URL` or a decimal type has. An invalid `Date` would pass as `null`, so dates are checked as they are. */
function hasToJson(value: unknown): value is { toJSON(): unknown } {
  if (typeof value !== "object" || value === null || value instanceof Date || ArrayBuffer.isView(value)) return false;
  return typeof (value as { toJSON?: unknown }).toJSON === "function" && !Object.hasOwn(value, "toJSON");
}

/** Refuses what JSON cannot carry unchanged (RPC can pass a `Map`, a `NaN` or a cycle) and what nests too deeply. */
export function checkJson(root: unknown, maxBytes = MAX_CALL_BYTES): void {
  const path: PropertyKey[] = [];
  // A low estimate of the size. It ends the walk early on huge input, and on a few objects shared many times.
  let bytes = 0;

  function refuse(what: string): never {
    throw invalid("InvalidInput", [{ path: formatPath(path), message: `${what} cannot be sent as JSON` }]);
  }

  function visitMember(key: string | number, value: unknown): void {
    path.push(key);
    visit(value);
    path.pop();
  }

  function visit(given: unknown): void {
    const value = hasToJson(given) ? given.toJSON() : given;
    bytes += typeof value === "string" ? value.length + 2 : 1;
    if (bytes > maxBytes) throw bodyTooLarge(maxBytes);
    if (typeof value === "number" && !Number.isFinite(value)) refuse("a number that is not finite");
    if (typeof value === "function" || typeof value === "symbol") refuse(`a ${typeof value}`);
    if (typeof value !== "object" || value === null) return;
    if (value instanceof Date) {
      if (Number.isNaN(value.getTime())) refuse("an invalid date");
      return;
    }
    if (path.length >= MAX_JSON_DEPTH) {
      const message = `is nested deeper than the limit of ${MAX_JSON_DEPTH} levels`;
      throw invalid("NestingTooDeep", [{ path: formatPath(path.slice(0, 5)), message }]);
    }
    if (Array.isArray(value)) {
      for (let index = 0; index < value.length; index++) visitMember(index, value[index]);
      return;
    }
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype !== Object.prototype && prototype !== null) {
      // An instance of the caller's own class is its fields. JSON would lose what a built-in one holds.
      const kind = Object.prototype.toString.call(value).slice(8, -1);
      if (kind !== "Object") refuse(`an instance of ${kind}`);
    }
    for (const key of Object.keys(value)) {
      bytes += key.length;
      visitMember(key, (value as Record<string, unknown>)[key]);
    }
  }

  visit(root);
}
