import { type Bytes, concatBytes, fromBase64, utf8 } from "../../model/values/bytes.ts";
import { VerificationError } from "./error.ts";

/** Well above the largest event. Anyone can send a request, so none is read without a bound. */
const MAX_BODY_BYTES = 1024 * 1024;

const ALREADY_PARSED =
  "verify: body must be the text or bytes as they arrived. Parsed JSON cannot be verified. In Express, put this " +
  'route above app.use(express.json()), or give its path express.raw({ type: "application/json", limit: "1mb" }) ' +
  "there. Express's default limit of 100 kB is less than an event may have.";

type HeaderSource = { get(name: string): string | null } | Record<string, string | string[] | undefined>;

/** The part of Node's `IncomingMessage` that is used, with what body parsers add to it. */
export interface NodeRequest extends AsyncIterable<unknown> {
  headers: Record<string, string | string[] | undefined>;
  readableDidRead?: boolean;
  body?: unknown;
  /** Where NestJS and Cloud Functions keep the bytes of a body that they parsed. */
  rawBody?: unknown;
}

/** The headers and the unparsed body, as in the event of an AWS Lambda function. */
interface RawDelivery {
  headers: HeaderSource;
  body?: string | Uint8Array | ArrayBuffer | null;
  isBase64Encoded?: boolean;
}

/** A `Request`, Node's request, or the headers and the unparsed body. */
export type Delivery = Request | NodeRequest | RawDelivery;

export function headerOf({ headers }: Delivery, name: string): string | null {
  if (typeof headers.get === "function") return headers.get(name);
  const value = Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
  return Array.isArray(value) ? value.join(" ") : (value ?? null);
}

function bytesOf(body: unknown): Bytes | undefined {
  if (typeof body === "string") return utf8(body);
  if (body instanceof ArrayBuffer) return new Uint8Array(body);
  return ArrayBuffer.isView(body) ? new Uint8Array(body as Uint8Array) : undefined;
}

/** Stops reading past the limit without closing the source, which for Node would close the socket before the 401. */
async function readChunks(next: () => Promise<{ done?: boolean; value?: unknown }>): Promise<Bytes> {
  const chunks: Bytes[] = [];
  for (let total = 0; total <= MAX_BODY_BYTES; ) {
    const { done, value } = await next();
    if (done) return concatBytes(chunks);
    const chunk = bytesOf(value) ?? new Uint8Array();
    chunks.push(chunk);
    total += chunk.length;
  }
  throw new VerificationError("The body is over 1 MiB, larger than any event.");
}

async function readStream(stream: ReadableStream): Promise<Bytes> {
  if (stream.locked) throw new TypeError("verify: the request's body was already read. Verify first.");
  const reader = stream.getReader();
  try {
    return await readChunks(() => reader.read());
  } finally {
    // Not awaited: on a cloned request this settles only once the other copy ends too.
    reader.cancel().catch(() => undefined);
  }
}

export async function bodyOf(delivery: Delivery): Promise<Bytes> {
  const { body, rawBody, readableDidRead } = delivery as NodeRequest;
  const isBase64 = (delivery as RawDelivery).isBase64Encoded === true && typeof body === "string";
  const given = bytesOf(rawBody) ?? (isBase64 ? fromBase64(body) : undefined) ?? bytesOf(body);
  if (given) return given;
  if (body === null) return new Uint8Array();
  if (typeof (body as ReadableStream | undefined)?.getReader === "function") return readStream(body as ReadableStream);
  if (!(Symbol.asyncIterator in delivery) || readableDidRead) throw new TypeError(ALREADY_PARSED);
  const chunks = delivery[Symbol.asyncIterator]();
  return readChunks(() => chunks.next());
}
