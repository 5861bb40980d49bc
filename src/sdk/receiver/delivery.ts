import { type Bytes, concatBytes, readUpTo, utf8 } from "../../model/values/bytes.ts";
import { VerificationError } from "./error.ts";

/** Well above the largest event. Anyone can send a request, so none is read without a bound. */
const MAX_BODY_BYTES = 1024 * 1024;

type HeaderSource = { get(name: string): string | null } | Record<string, string | string[] | undefined>;

/** A `Request`, or the headers and the unparsed body as Node's servers give them. */
export type Delivery = Request | { headers: HeaderSource; body: string | Uint8Array | ArrayBuffer };

export function headerOf({ headers }: Delivery, name: string): string | null {
  if (typeof headers.get === "function") return headers.get(name);
  const value = Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
  return Array.isArray(value) ? value.join(" ") : (value ?? null);
}

async function readStream(stream: ReadableStream<Uint8Array>): Promise<Bytes> {
  if (stream.locked) throw new TypeError("verify: the request's body was already read. Verify first.");
  const reader = stream.getReader();
  const chunks: Uint8Array[] = [];
  if (await readUpTo(reader, MAX_BODY_BYTES, chunks)) return concatBytes(chunks);
  // Not awaited: on a cloned request this settles only once the other copy ends too.
  reader.cancel().catch(() => undefined);
  throw new VerificationError("The body is over 1 MiB, larger than any event.");
}

export async function bodyOf({ body }: Delivery): Promise<Bytes> {
  if (body === null) return new Uint8Array();
  if (typeof body === "string") return utf8(body);
  if (body instanceof ArrayBuffer) return new Uint8Array(body);
  if (ArrayBuffer.isView(body)) return new Uint8Array(body);
  if (typeof body?.getReader === "function") return readStream(body);
  throw new TypeError("verify: body must be the text or bytes as they arrived. Parsed JSON cannot be verified.");
}
