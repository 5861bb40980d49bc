/** `authhooks/receiver`: what a handler imports. It uses web-standard APIs only. */
export type { Mutations } from "../model/events/mutations.ts";
export type { User } from "./events.ts";
export { allow, deny, mutate } from "./receiver/answers.ts";
export { VerificationError } from "./receiver/error.ts";
export type { WebhookEvent } from "./receiver/event.ts";
export { verifyWebhook } from "./receiver/middleware.ts";
export { type VerifyOptions, verify } from "./receiver/verify.ts";
