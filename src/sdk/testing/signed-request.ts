import { completeContext } from "../../model/calls/call-schemas.ts";
import type { CallContext } from "../../model/calls/calls.ts";
import { findType, nameOf, ownType } from "../../model/events/catalog.ts";
import type { Declaration, EventType } from "../../model/events/declaration.ts";
import { newEventId } from "../../model/events/event-id.ts";
import type { Id } from "../../model/events/ids.ts";
import { samplePayload } from "../../model/events/samples.ts";
import { withRequestBody } from "../../model/events/secret-fields.ts";
import { stringifyJson } from "../../model/json/json.ts";
import { type Format, hasBodyFor } from "../../wire/format.ts";
import { FORMAT_NAMES, FORMATS, type FormatName } from "../../wire/formats/index.ts";
import { signRequest } from "../../wire/request.ts";
import { readSecret } from "../../wire/secret-text.ts";
import { importSigningKeys } from "../../wire/signing.ts";
import { sendable } from "../client/sendable.ts";
import type { NoCustomEvents, TypeName } from "../events.ts";

export interface SignedRequestOptions {
  /** A type's name, or for a type of your own, its entry in `event_types`. */
  type: TypeName<NoCustomEvents> | (string & {}) | Declaration;
  /** Sent as it is, unchecked, so give only what the handler reads. The test call's sample unless given. */
  payload?: object;
  secret: string;
  /** `authgear` unless given. */
  format?: FormatName;
  context?: CallContext<Id>;
  /** Give the same one twice to test a repeated delivery. */
  id?: string;
  /** It rises with each request unless given. */
  seq?: number;
  /** `https://handler.test/` unless given. */
  url?: string;
}

let lastSeq = 0;

function formatFor(name: FormatName, type: EventType): Format {
  if (!FORMAT_NAMES.includes(name)) {
    throw new TypeError(`signedRequest: format must be one of ${FORMAT_NAMES.join(", ")}.`);
  }
  const format: Format = FORMATS[name];
  if (!hasBodyFor(format, type)) {
    throw new TypeError(`signedRequest: the format ${name} does not carry ${type.name}.`);
  }
  return format;
}

/**
 * The request that a handler would get, signed now by the service's own code. Its event is not marked as a `test`.
 *
 * @example
 * const response = await receiver.fetch(await signedRequest({ type: "before_user_create", secret }));
 * expect(await response.json()).toEqual({ is_allowed: true });
 */
export async function signedRequest(options: SignedRequestOptions): Promise<Request> {
  const { type: given, seq = ++lastSeq, id = newEventId(seq), url = "https://handler.test/" } = options;
  if (!given) throw new TypeError("signedRequest: type is missing.");
  const type = findType({ event_types: typeof given === "string" ? [] : [given] }, nameOf(given)) ?? ownType(given);
  const format = formatFor(options.format ?? "authgear", type);
  const read = readSecret(options.secret ?? "");
  if ("problem" in read) throw new TypeError(`signedRequest: secret ${read.problem}.`);

  const context = completeContext(sendable(options.context), Date.now());
  const event = {
    id,
    seq,
    type: type.name,
    blocking: type.blocking,
    payload: stringifyJson(sendable(options.payload ?? samplePayload(type))),
    context: stringifyJson(format.sendsRequestBody ? context : withRequestBody(context, undefined)),
  };
  const credentials = { keys: await importSigningKeys(read.secret), headers: {}, secretTexts: [] };
  return new Request(url, { method: "POST", ...(await signRequest(format, event, credentials)) });
}
