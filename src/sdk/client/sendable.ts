import { ServiceError } from "../../model/errors.ts";
import { checkJson } from "../../model/json/intake.ts";
import { WebhookError } from "./error.ts";

function copy(given: unknown): unknown {
  if (given instanceof Date) return new Date(given);
  const { toJSON } = Object(given) as { toJSON?: unknown };
  const value: unknown = typeof given === "object" && typeof toJSON === "function" ? toJSON.call(given) : given;
  if (value instanceof Date || typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return Array.from(value, copy);
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, copy(member)]));
}

/**
 * A plain copy, with dates and big integers intact. A class instance becomes what `JSON.stringify` would write, so
 * that a field that its `toJSON` hides is not sent over RPC either. What JSON would lose unseen, such as a `NaN` or a
 * `Map`, is refused as the service would.
 */
export function sendable<T>(value: T): T {
  try {
    checkJson(value);
  } catch (error) {
    throw error instanceof ServiceError ? new WebhookError(error.toFailure()) : error;
  }
  return copy(value) as T;
}
