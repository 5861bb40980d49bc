/** Reads a `Response` that a receiver's function gave, and writes an answer to Node's response. */
import type { Bytes } from "../../model/values/bytes.ts";

/** The part of Node's `ServerResponse` that is used. */
export interface NodeResponse {
  statusCode: number;
  setHeader(name: string, value: string): unknown;
  end(body: Uint8Array): unknown;
}

/** They describe the bytes of a response from `fetch` before it was decoded. */
const FRAMING_HEADERS = ["content-encoding", "content-length", "transfer-encoding"];

/** A body can be read only once, but a function may return one constant `Response` for every event. */
const bodies = new WeakMap<Response, Promise<Bytes | undefined>>();

/** Not `instanceof`: some Node frameworks put a class of their own in place of the global one. */
export function isResponse(value: unknown): value is Response {
  return typeof (value as Response | undefined)?.clone === "function" && "status" in (value as Response);
}

async function readBody(response: Response): Promise<Bytes | undefined> {
  try {
    return new Uint8Array(await response.arrayBuffer());
  } catch (error) {
    console.error("authhooks: the Response that a receiver's function gave cannot be read.", error);
    return undefined;
  }
}

/** The body, or `undefined` if other code has read it or its stream failed. */
export function responseBody(response: Response): Promise<Bytes | undefined> {
  const body = bodies.get(response) ?? readBody(response);
  bodies.set(response, body);
  return body;
}

/** A new `Response` with the status and headers of `response`, which is sure to be readable. */
export function withBody(response: Response, body: Bytes | undefined): Response {
  const headers = new Headers(response.headers);
  for (const name of FRAMING_HEADERS) headers.delete(name);
  return new Response(body?.length ? body : null, { status: response.status, headers });
}

function logIfItThrows(write: () => unknown): void {
  try {
    write();
  } catch (error) {
    console.error("authhooks: a part of the receiver's answer could not be written.", error);
  }
}

/** Never rejects: `node:http` and Express 4 do not catch a listener's rejection, so it would end the process. */
export async function writeToNode(answer: Response, response: NodeResponse): Promise<void> {
  const body = (await responseBody(answer)) ?? new Uint8Array();
  logIfItThrows(() => {
    response.statusCode = answer.status;
    // One by one, so that a header which Node refuses does not take a denial with it.
    answer.headers.forEach((value, name) => {
      logIfItThrows(() => response.setHeader(name, value));
    });
    response.end(body);
  });
}
