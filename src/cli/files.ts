/** Reads the files that people write, however their editor or shell saved them. */
import { readFileSync } from "node:fs";
import jsonc from "jsonc-parser";
import { detectEncoding } from "../model/json/intake.ts";
import { isJsonObject, type JsonObject, parseJson } from "../model/json/json.ts";
import { MAX_JSON_DEPTH } from "../model/limits.ts";
import { CommandError, describeFailure } from "./errors.ts";

const READ_FAILURES: Record<string, string> = {
  ENOENT: "there is no such file. Check the path",
  EISDIR: "it is a folder. Name a file",
  EACCES: "permission is denied",
};

function readBytes(file: string): Uint8Array {
  try {
    return readFileSync(file);
  } catch (error) {
    const cause = READ_FAILURES[(error as NodeJS.ErrnoException).code ?? ""] ?? describeFailure(error);
    throw new CommandError(`Cannot read ${file}: ${cause}.`);
  }
}

function decode(bytes: Uint8Array, encoding: string): string | undefined {
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    // A wider encoding decodes as a narrower one with a zero beside every character.
    return text.includes("\0") ? undefined : text;
  } catch {
    return undefined;
  }
}

export function readTextFile(file: string): string {
  const bytes = readBytes(file);
  const text = decode(bytes, detectEncoding(bytes));
  if (text !== undefined) return text;
  throw new CommandError(`${file} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
}

/** For a file that wrangler reads too. */
export function readUtf8File(file: string): string {
  const text = decode(readBytes(file), "utf-8");
  if (text !== undefined) return text;
  throw new CommandError(`${file} is not UTF-8, so wrangler cannot read it. Save it as UTF-8.`);
}

export const MARKDOWN_FENCE = "there is a Markdown fence. Delete the lines with ```";

/** What a web page, a chat or a word processor puts in pasted text, and an editor shows as ordinary or not at all. */
const LOOK_ALIKES: [RegExp, string, string][] = [
  [/[\u00a0\u2007\u202f]/, "a no-break space", "Replace each with an ordinary space"],
  [/(?! )\p{Z}/u, "an unusual space", "Replace each with an ordinary space"],
  [/(?![\t\r\n])[\p{Cc}\p{Cf}]/u, "an invisible character", "Delete it"],
  [/[\u2018-\u201f«»]/, "a curly quotation mark", 'Use straight ones: "'],
];

/** Names such a character in the text at which a parser stopped. */
export function lookAlikeIn(text: string): string | undefined {
  for (const [pattern, name, remedy] of LOOK_ALIKES) {
    const code = pattern.exec(text)?.[0].codePointAt(0);
    if (code !== undefined)
      return `there is ${name} (U+${code.toString(16).toUpperCase().padStart(4, "0")}). ${remedy}`;
  }
  return undefined;
}

function placeOf(text: string, offset: number): string {
  const lines = text.slice(0, offset).split(/\r\n?|\n/);
  return `line ${lines.length}, column ${(lines.at(-1) as string).length + 1}`;
}

/** Before the parser, which calls itself for each level and would run out of stack. */
function checkDepth(file: string, text: string): void {
  const scanner = jsonc.createScanner(text, true);
  for (let depth = 0; scanner.getPosition() < text.length; ) {
    scanner.scan();
    const offset = scanner.getTokenOffset();
    if (text[offset] === "{" || text[offset] === "[") depth++;
    if (text[offset] === "}" || text[offset] === "]") depth = Math.max(0, depth - 1);
    if (depth <= MAX_JSON_DEPTH) continue;
    const place = placeOf(text, offset);
    throw new CommandError(`${file} is nested deeper than the limit of ${MAX_JSON_DEPTH} levels, at ${place}.`);
  }
}

function syntaxCause(text: string, { error, offset, length }: jsonc.ParseError): string {
  const cause = jsonc.printParseErrorCode(error);
  if (cause !== "InvalidSymbol") return cause.replace(/\B[A-Z]/g, " $&").toLowerCase();
  const token = text.slice(offset, offset + length);
  if (token.startsWith("```")) return MARKDOWN_FENCE;
  if (token.startsWith("#")) return "a comment must start with //, not #";
  if (token.startsWith("$")) return "a variable must stand inside double quotes";
  return (
    lookAlikeIn(token) ?? "keys and text must stand in double quotes, and other values be numbers, true, false or null"
  );
}

function checkSyntax(file: string, text: string): void {
  const errors: jsonc.ParseError[] = [];
  jsonc.parseTree(text, errors, { allowTrailingComma: true });
  const [first] = errors;
  if (!first) return;
  throw new CommandError(`${file} is not valid JSON at ${placeOf(text, first.offset)}: ${syntaxCause(text, first)}.`);
}

/** Plain JSON with every value as it was written, which the library's own parser would not keep of a long number. */
function withoutExtras(file: string, text: string): string {
  const parts: string[] = [];
  const openObjects: Set<string>[] = [];
  const copy = (offset: number, length: number): void => void parts.push(text.slice(offset, offset + length));
  const close = (offset: number, length: number): void => {
    if (parts.at(-1) === ",") parts.pop();
    copy(offset, length);
  };
  const visitor: jsonc.JSONVisitor = {
    onObjectBegin(offset, length) {
      openObjects.push(new Set());
      copy(offset, length);
    },
    onObjectProperty(key, offset, length, line) {
      const keys = openObjects.at(-1);
      if (keys?.has(key)) {
        throw new CommandError(`${file} repeats the key ${JSON.stringify(key)} at line ${line + 1}. Keep one of them.`);
      }
      keys?.add(key);
      copy(offset, length);
    },
    onObjectEnd(offset, length) {
      openObjects.pop();
      close(offset, length);
    },
    onArrayBegin: copy,
    onArrayEnd: close,
    onLiteralValue: (_, offset, length) => copy(offset, length),
    onSeparator: (_, offset, length) => copy(offset, length),
  };
  jsonc.visit(text, visitor, { allowTrailingComma: true });
  return parts.join("");
}

/** A JSON object, with or without comments and trailing commas. */
export function readJsonFile(file: string): JsonObject {
  const text = readTextFile(file);
  if (text.trim() === "") throw new CommandError(`${file} is empty. It must hold a JSON object.`);
  checkDepth(file, text);
  checkSyntax(file, text);
  const value = parseJson(withoutExtras(file, text));
  if (isJsonObject(value)) return value;
  throw new CommandError(`${file} must hold a JSON object, which starts with {.`);
}
