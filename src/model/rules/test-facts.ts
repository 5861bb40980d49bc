import type { RuleTest } from "../admin/rule-views.ts";
import { completeContext } from "../calls/call-schemas.ts";
import type { EventType } from "../events/declaration.ts";
import { type Facts, factsOf } from "./facts.ts";

/** The facts of a made-up call, which has only what the tester was given. */
export function testFacts(type: EventType, { email, ip, country }: RuleTest): Facts {
  const identity = { id: "test", claims: { email } };
  const payload = { user: { id: "test", email }, identity, identities: [identity] };
  const context = completeContext({ ip_address: ip, geo_location_code: country }, Date.now());
  return factsOf(type, payload, context);
}
