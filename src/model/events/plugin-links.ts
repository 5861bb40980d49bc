/**
 * The better-auth plugin sends a reset or verification link with a mark in place of its token, and the service puts
 * the token back for a handler. Release 0.2.0 does not know that these links are secret, and stores them unencrypted.
 */
import type { JsonObject } from "../json/json.ts";

/** A stored format: it is in outbox rows and in events. */
const TOKEN_MARK = "{authhooks:token}";

const LINKS = new Map<string, { link: string; token: string }>([
  ["PasswordResetRequested", { link: "reset_url", token: "reset_token" }],
  ["EmailVerificationRequested", { link: "verification_url", token: "verification_token" }],
]);

export function withoutToken(url: string, token: string): string {
  return token ? url.replaceAll(token, TOKEN_MARK) : url;
}

/** Completes the plugin's link, or removes it. A link that another caller has sent stays as it is. */
export function resolvePluginLink(type: string, payload: JsonObject, action: "complete" | "remove"): JsonObject {
  const fields = LINKS.get(type);
  if (!fields) return payload;
  const { [fields.link]: url, ...rest } = payload;
  if (typeof url !== "string" || !url.includes(TOKEN_MARK)) return payload;
  if (action === "remove") return rest;
  return { ...payload, [fields.link]: url.replaceAll(TOKEN_MARK, () => String(payload[fields.token])) };
}
