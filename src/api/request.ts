/** Reads the parts of an HTTP request. */
import * as z from "zod";
import { invalid, ServiceError } from "../model/errors.ts";
import { compressionName, decompress } from "../model/json/compression.ts";
import { bodyTooLarge, readJson } from "../model/json/intake.ts";
import { MAX_CALL_BYTES } from "../model/limits.ts";
import { concatBytes, readUpTo } from "../model/values/bytes.ts";
import { validate } from "../model/values/validation.ts";

/** Stops reading at the limit, whether or not the length was announced. */
export async function readBody(request: Request, maxBytes = MAX_CALL_BYTES): Promise<Uint8Array> {
  if (Number(request.headers.get("content-length")) > maxBytes) throw bodyTooLarge(maxBytes);
  const reader = request.body?.getReader();
  const chunks: Uint8Array[] = [];
  if (reader && !(await readUpTo(reader, maxBytes, chunks))) {
    reader.releaseLock();
    throw bodyTooLarge(maxBytes);
  }
  return concatBytes(chunks);
}

/** JSON whatever the content type says, so that `curl -d` works. The limit holds before and after decompression. */
export async function readJsonBody(
  request: Request,
  parse: (text: string) => unknown,
  maxBytes = MAX_CALL_BYTES,
): Promise<unknown> {
  const encoding = request.headers.get("content-encoding");
  const sent = await readBody(request, maxBytes);
  const bytes = await decompress(sent, encoding, maxBytes);
  if (bytes.length > maxBytes) throw bodyTooLarge(maxBytes);
  try {
    return readJson(bytes, parse);
  } catch (error) {
    const name = bytes === sent ? compressionName(bytes, encoding) : undefined;
    if (!name) throw error;
    const problem = name === "gzip" || name === "deflate" ? "is damaged or cut off" : "is not supported";
    const advice = "Send the body uncompressed, or with gzip or deflate.";
    throw new ServiceError("InvalidEncoding", `The body's Content-Encoding, ${name}, ${problem}. ${advice}`);
  }
}

/** Query parameters are text; this gives those of a numeric or boolean field its type. */
function typedValue(field: unknown, text: string): unknown {
  const inner = field instanceof z.ZodOptional || field instanceof z.ZodDefault ? field.unwrap() : field;
  if (inner instanceof z.ZodNumber && /^-?\d+(\.\d+)?$/.test(text)) return Number(text);
  if (inner instanceof z.ZodBoolean && /^(true|false)$/.test(text)) return text === "true";
  return text;
}

export function readParameters<Schema extends z.ZodObject>(
  schema: Schema,
  parameters: Iterable<[string, string]>,
): z.output<Schema> {
  const values = new Map<string, unknown>();
  for (const [name, text] of parameters) {
    if (values.has(name)) throw invalid("InvalidInput", [{ path: name.slice(0, 80), message: "is given twice" }]);
    values.set(name, typedValue(schema.shape[name], text));
  }
  return validate(schema, Object.fromEntries(values));
}

export function readIfMatch(request: Request): number | undefined {
  const header = request.headers.get("if-match");
  if (header === null || header === "*") return undefined;
  const version = /^(?:W\/)?"?(\d{1,15})"?$/.exec(header)?.[1];
  if (version !== undefined) return Number(version);
  throw invalid("InvalidInput", [{ path: "If-Match", message: "must be the app's version, such as 3" }]);
}
