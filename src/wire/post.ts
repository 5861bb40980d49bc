import { parseRetryAfterMs } from "../model/delivery/retry-after.ts";
import { decompress } from "../model/json/compression.ts";
import { concatBytes, readUpTo } from "../model/values/bytes.ts";
import { networkCause } from "./network-cause.ts";
import type { SignedRequest } from "./request.ts";

/** Where a request goes, or why it may not be sent. */
export type Destination =
  { url: string; fetch(url: string, init: RequestInit): Promise<Response> } | { refused: string };

export interface PostLimits {
  timeoutMs: number;
  /** The part of `timeoutMs` that this request does not get, as after an earlier try. */
  spentMs?: number;
  maxBodyBytes: number;
  /** For a caller that needs only the status: how long after it the body is still waited for. */
  bodyGraceMs?: number;
}

export interface Exchange {
  startedAt: number;
  durationMs: number;
  /** `null` if no answer began. */
  status: number | null;
  retryAfterMs: number | undefined;
  /** As much as arrived, up to a little past the limit. */
  body: Uint8Array;
  /** A redirect's target, which may quote the request. */
  location?: string;
  /** The answer's `Content-Encoding`, unless it was undone here. */
  encoding?: string;
  /** Why the answer is missing or not whole. */
  problem?: { kind: "timeout" | "network" | "too-large"; message: string };
}

/** The invocation may make no more requests. That is our limit, not the handler's failure. */
export class RequestsExhausted extends Error {}

const NO_BODY = new Uint8Array();

function tooLarge({ maxBodyBytes }: PostLimits): Exchange["problem"] {
  return { kind: "too-large", message: `answered with more than ${maxBodyBytes / 1024} KiB` };
}

/** The runtime undoes gzip and Brotli, but not deflate, and nothing over a service binding. */
async function undoCompression(exchange: Exchange, limits: PostLimits): Promise<void> {
  const body = await decompress(exchange.body, exchange.encoding ?? null, limits.maxBodyBytes);
  if (body === exchange.body) return;
  Object.assign(exchange, { body, encoding: undefined });
  if (body.length > limits.maxBodyBytes) exchange.problem ??= tooLarge(limits);
}

/** The one function that calls a handler. Whatever the handler does comes back as an `Exchange`. */
export async function post(destination: Destination, request: SignedRequest, limits: PostLimits): Promise<Exchange> {
  const startedAt = Date.now();
  const exchange: Exchange = { startedAt, durationMs: 0, status: null, retryAfterMs: undefined, body: NO_BODY };
  if ("refused" in destination) return { ...exchange, problem: { kind: "network", message: destination.refused } };

  const controller = new AbortController();
  const chunks: Uint8Array[] = [];
  const expire = (): void => controller.abort();
  let timer = setTimeout(expire, limits.timeoutMs - (limits.spentMs ?? 0));
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;

  try {
    const init: RequestInit = {
      method: "POST",
      headers: request.headers,
      body: request.body,
      redirect: "manual",
      signal: controller.signal,
    };
    const response = await destination.fetch(destination.url, init);
    exchange.status = response.status;
    if (!response.ok) exchange.retryAfterMs = parseRetryAfterMs(response.headers.get("retry-after"), Date.now());
    if (response.status >= 300 && response.status < 400)
      exchange.location = response.headers.get("location") ?? undefined;
    reader = response.body?.getReader();
    if (reader) exchange.encoding = response.headers.get("content-encoding") ?? undefined;
    if (reader && limits.bodyGraceMs !== undefined) {
      clearTimeout(timer);
      timer = setTimeout(expire, Math.min(limits.bodyGraceMs, startedAt + limits.timeoutMs - Date.now()));
    }
    if (reader && !(await readUpTo(reader, limits.maxBodyBytes, chunks))) exchange.problem = tooLarge(limits);
  } catch (error) {
    if (/^Error: Too many subrequests/.test(String(error))) throw new RequestsExhausted();
    exchange.problem = controller.signal.aborted
      ? { kind: "timeout", message: `timed out after ${limits.timeoutMs / 1000} s` }
      : { kind: "network", message: networkCause(error, exchange, destination.url) };
  } finally {
    clearTimeout(timer);
  }
  if (exchange.problem) reader?.cancel().catch(() => {});
  exchange.body = chunks.length > 1 ? concatBytes(chunks) : (chunks[0] ?? NO_BODY);
  if (exchange.body.length > 0) await undoCompression(exchange, limits);
  exchange.durationMs = Date.now() - startedAt;
  return exchange;
}
