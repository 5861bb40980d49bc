import { type Reason, ServiceError } from "../model/errors.ts";

/** RPC keeps only the message of a thrown error, so one that is meant for the caller travels as a value. */
export type Reply<T> = { value: T } | { reason: Reason; message: string; info?: Record<string, unknown> };

/** Any other error is thrown on. */
export function toRefusal(error: unknown): Reply<never> {
  if (!(error instanceof ServiceError)) throw error;
  return { reason: error.reason, message: error.message, info: error.info };
}

export function unwrap<T>(reply: Reply<T>): T {
  if ("reason" in reply) throw new ServiceError(reply.reason, reply.message, reply.info);
  return reply.value;
}
