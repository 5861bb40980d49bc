import type { Failure } from "../model/errors.ts";
import { stringifyJson } from "../model/json/json.ts";

const RETRY_AFTER_SECONDS = 5;

export function jsonResponse(status: number, body: unknown, headers?: Record<string, string>): Response {
  const common = {
    "content-type": "application/json",
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
  };
  return new Response(stringifyJson(body), { status, headers: { ...common, ...headers } });
}

export function failureResponse({ status, error }: Failure): Response {
  if (status === 503) return jsonResponse(status, { error }, { "retry-after": String(RETRY_AFTER_SECONDS) });
  return jsonResponse(status, { error }, status === 401 ? { "www-authenticate": "Bearer" } : undefined);
}
