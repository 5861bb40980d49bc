/** Reads the files that people write, however their editor or shell saved them. */
import { readFileSync } from "node:fs";
import jsonc from "jsonc-parser";
import { detectEncoding } from "../model/json/intake.ts";
import { isJsonObject, type JsonObject, parseJson } from "../model/json/json.ts";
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

export function readTextFile(file: string): string {
  const bytes = readBytes(file);
  try {
    const text = new TextDecoder(detectEncoding(bytes), { fatal: true }).decode(bytes);
    // UTF-32 decodes as UTF-16 with a zero beside every character.
    if (!text.includes("\0")) return text;
  } catch {
    // Reported below.
  }
  throw new CommandError(`${file} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
}

function checkSyntax(file: string, text: string): void {
  const errors: jsonc.ParseError[] = [];
  jsonc.parseTree(text, errors, { allowTrailingComma: true });
  const [first] = errors;
  if (!first) return;
  const lines = text.slice(0, first.offset).split(/\r\n?|\n/);
  const place = `line ${lines.length}, column ${(lines.at(-1) as string).length + 1}`;
  const cause = jsonc.printParseErrorCode(first.error).replace(/\B[A-Z]/g, " $&");
  throw new CommandError(`${file} is not valid JSON at ${place}: ${cause.toLowerCase()}.`);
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
  checkSyntax(file, text);
  const value = parseJson(withoutExtras(file, text));
  if (isJsonObject(value)) return value;
  throw new CommandError(`${file} must hold a JSON object, which starts with {.`);
}
