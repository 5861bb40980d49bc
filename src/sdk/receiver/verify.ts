import { type SigningKeys, signBody, signStandard } from "../../wire/signing.ts";
import type { NoCustomEvents } from "../events.ts";
import { bodyOf, type Delivery, headerOf } from "./delivery.ts";
import { VerificationError } from "./error.ts";
import { readEvent, type WebhookEvent } from "./event.ts";
import { importSecrets, type Secrets } from "./secrets.ts";

export interface VerifyOptions {
  /** How far `webhook-timestamp` may be from this machine's clock, either way. 300 unless given. */
  toleranceSeconds?: number;
  /**
   * Also accepts a request without the `webhook-*` headers, on its body signature alone, as Authgear, Skygear and
   * Gel themselves send it. This gives up the replay window: anyone can strip those headers from a recorded request.
   */
  acceptBodySignature?: boolean;
}

const DEFAULT_TOLERANCE_SECONDS = 300;
const BODY_SIGNATURE_HEADERS = [
  "x-authgear-body-signature",
  "x-skygear-body-signature",
  "x-skygear-webhook-signature",
  "x-ext-auth-signature-sha256",
];

/** What a request says of itself. */
interface Claim {
  id: string | null;
  signatures: string[];
  sign(keys: SigningKeys, body: Uint8Array<ArrayBuffer>): Promise<string>;
}

function standardClaim(delivery: Delivery, toleranceSeconds: number): Claim {
  const [id, timestamp, signatures] = ["id", "timestamp", "signature"].map((name) => {
    const value = headerOf(delivery, `webhook-${name}`);
    if (!value) throw new VerificationError(`The header webhook-${name} is missing.`);
    return value;
  }) as [string, string, string];
  const offSeconds = /^\d{1,15}$/.test(timestamp) ? Math.abs(Date.now() / 1000 - Number(timestamp)) : undefined;
  if (offSeconds === undefined) throw new VerificationError("The header webhook-timestamp is not Unix seconds.");
  if (offSeconds > toleranceSeconds) {
    throw new VerificationError(`The request was not signed within ${toleranceSeconds} s of this machine's clock.`);
  }
  return {
    id,
    signatures: signatures.split(" "),
    sign: (keys, body) => signStandard(keys.standard, id, timestamp, body),
  };
}

function bodyClaim(delivery: Delivery): Claim {
  const signatures = BODY_SIGNATURE_HEADERS.flatMap((name) => headerOf(delivery, name) ?? []);
  if (signatures.length === 0) throw new VerificationError("The request has no signature header.");
  const id = headerOf(delivery, "x-skygear-webhook-req-id");
  return { id, signatures, sign: (keys, body) => signBody(keys.body, body) };
}

/** Takes as long wherever the first difference is. A signature's length is no secret. */
function equalInConstantTime(expected: string, given: string): boolean {
  let difference = expected.length ^ given.length;
  for (let index = 0; index < expected.length; index++) {
    difference |= expected.charCodeAt(index) ^ given.charCodeAt(index);
  }
  return difference === 0;
}

/** Every event is a JSON object, so a body that is none was changed on its way, whatever the secret is. */
function mismatchAdvice(body: Uint8Array): string {
  const start = new TextDecoder().decode(body.subarray(0, 20));
  if (start === "") return "The body is empty. Verify before other code reads it, and check any proxy in front.";
  if (start.startsWith("eyJ")) return "The body is in base64. Decode it, or pass Lambda's isBase64Encoded with it.";
  if (start.startsWith("[object ") || start.startsWith('"{')) {
    return "The body was parsed or encoded again. Pass the text or bytes as they arrived.";
  }
  return "Check the secret, and that the body is unchanged.";
}

/**
 * Checks that a request is a genuine, recent delivery in any format, and gives its event. It reads the body.
 * Throws a `VerificationError` if it is not, and a `TypeError` if the secret or an option is unusable.
 *
 * @example
 * const event = await verify(request, env.WEBHOOK_SECRET);
 * if (event.type === "after_user_create") await welcome(event.payload.user);
 */
export async function verify<Custom = NoCustomEvents, Id = string>(
  delivery: Delivery,
  secrets: Secrets,
  { toleranceSeconds = DEFAULT_TOLERANCE_SECONDS, acceptBodySignature }: VerifyOptions = {},
): Promise<WebhookEvent<Custom, Id>> {
  // A NaN would switch the window off.
  if (!(toleranceSeconds > 0)) throw new TypeError("verify: toleranceSeconds must be a positive number.");
  const { keys: allKeys, problem } = await importSecrets(secrets);

  const byBody = acceptBodySignature === true && headerOf(delivery, "webhook-signature") === null;
  const claim = byBody ? bodyClaim(delivery) : standardClaim(delivery, toleranceSeconds);
  const body = await bodyOf(delivery);
  const expected = await Promise.all(allKeys.map((keys) => claim.sign(keys, body)));
  if (!expected.some((ours) => claim.signatures.some((theirs) => equalInConstantTime(ours, theirs)))) {
    const message = `The signature does not match. ${mismatchAdvice(body)}`;
    throw new VerificationError(message, { privateHint: problem && `The secret ${problem}.` });
  }
  return readEvent<Custom, Id>(body, claim.id);
}
