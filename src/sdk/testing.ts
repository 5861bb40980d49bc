/** `authhooks/testing`: for unit tests of callers and handlers, without a service. */
export type { RuleInput as Rule } from "../model/rules/schema.ts";
export { type SignedRequestOptions, signedRequest } from "./testing/signed-request.ts";
export { createTestClient, type TestClient, type TestClientOptions } from "./testing/test-client.ts";
