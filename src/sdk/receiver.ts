/** `authhooks/receiver`: what a handler imports. It uses web-standard APIs only. */
export type { Mutations } from "../model/events/mutations.ts";
export type { User } from "./events/objects.ts";
export type { Blocking, NonBlocking } from "./events.ts";
export { allow, deny, mutate } from "./receiver/answers.ts";
export { addClaims } from "./receiver/claims.ts";
export { createReceiver, type Receiver, type ReceiverOptions } from "./receiver/create-receiver.ts";
export { VerificationError } from "./receiver/error.ts";
export type { WebhookEvent } from "./receiver/event.ts";
export { verifyWebhook } from "./receiver/middleware.ts";
export { type VerifyOptions, verify } from "./receiver/verify.ts";
