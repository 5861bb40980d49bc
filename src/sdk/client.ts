/** `authhooks/client`: what an auth service imports. It runs on Workers and on Node 20 or later. */
export type { Mutations } from "../model/events/mutations.ts";
export { type Client, type ClientOptions, createClient } from "./client/create-client.ts";
export { WebhookError } from "./client/error.ts";
export type { EventToSend, Operation } from "./client/operation.ts";
export { createOutbox, type Outbox } from "./client/outbox.ts";
export type { WebhooksBinding } from "./client/transport.ts";
export type { Blocking, NonBlocking } from "./events.ts";
