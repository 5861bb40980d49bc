/**
 * Runs the parts of a sign-in that need no I/O once, while the isolate starts. Hono builds its router, zod its parsers
 * and V8 its bytecode on first use. Start-up may take 1 s of CPU, but a request on the free plan only 10 ms.
 */
import { readAnswer } from "../model/calls/answers.ts";
import { checkAfterCall, checkBeforeCall, checkEventSize, completeContext } from "../model/calls/call-schemas.ts";
import { Consent } from "../model/calls/consent.ts";
import { BUILT_INS } from "../model/events/catalog.ts";
import type { EventType } from "../model/events/declaration.ts";
import { samplePayload } from "../model/events/samples.ts";
import { withoutSecrets } from "../model/events/secret-fields.ts";
import { readJson } from "../model/json/intake.ts";
import { canonicalJson, type JsonObject, parseJson, stringifyJson } from "../model/json/json.ts";
import { utf8 } from "../model/values/bytes.ts";
import { absoluteUrlProblem } from "../model/values/urls.ts";
import { echoesOf } from "../wire/response-text.ts";
import { readParameters } from "./request.ts";
import { type Api, appParams, noParameters } from "./route.ts";

const context = { request_id: "sample", user_id: "sample" };

/** As a body that has come over HTTP. */
function received(value: JsonObject): unknown {
  return readJson(utf8(stringifyJson(value)), parseJson);
}

function warmUpBefore(type: EventType): void {
  const call = checkBeforeCall(received({ type: type.name, payload: samplePayload(type), context }));
  checkEventSize(stringifyJson(call.payload), stringifyJson(completeContext(call.context, 0)).length, "payload");
  withoutSecrets(type, call.payload);
  for (const answer of [{ mutations: { metadata: {} } }, { is_allowed: false, reason: "sample" }]) {
    const verdict = readAnswer(type, { is_allowed: true, ...answer });
    if (verdict.kind === "allow") new Consent(type, call.payload, "any").add(verdict);
  }
}

function warmUpAfter(type: EventType): void {
  const events = [{ type: type.name, payload: samplePayload(type) }];
  canonicalJson(checkAfterCall(received({ events, context, idempotency_key: "sample" })).events);
}

export function warmUp(api: Api): void {
  api.router.match("POST", "/v1/apps/sample/before");
  readParameters(appParams, [["app", "sample"]]);
  readParameters(noParameters, []);
  warmUpBefore(BUILT_INS.get("before_user_create") as EventType);
  warmUpAfter(BUILT_INS.get("after_session_create") as EventType);
  absoluteUrlProblem("https://example.com/hook", false);
  echoesOf(["whsec_sample"]);
}
