import { tryGetCurrentAuthEndpointContext } from "@better-auth/core/context";
import type { BetterAuthOptions } from "better-auth";
import { getIP } from "better-auth/api";
import type { CallContext } from "../../../model/calls/calls.ts";
import { type SessionRow, text } from "../payloads.ts";
import { isWorkerd } from "../sending/background.ts";
import { currentSession, signedInUserId } from "./endpoint.ts";

/** Cloudflare writes `XX` for an unknown country, and `T1` for Tor. */
const COUNTRY = /^(?!XX)[A-Z]{2}$/;

/** The header counts only where Cloudflare is known to have set it: anyone can send it to another host. */
function countryOf(request: Request | undefined, headers: Headers | undefined, options: BetterAuthOptions): unknown {
  const ipHeaders = options.advanced?.ipAddress?.ipAddressHeaders ?? [];
  const trusted = isWorkerd() || ipHeaders.some((name) => name.toLowerCase() === "cf-connecting-ip");
  const { cf } = (request ?? {}) as { cf?: { country?: string } };
  return cf?.country ?? (trusted ? headers?.get("cf-ipcountry") : undefined);
}

/** For what no request asked for. */
export function emptyContext(): CallContext {
  return {
    timestamp: Math.floor(Date.now() / 1000),
    request_id: crypto.randomUUID(),
    user_id: null,
    impersonated_by: null,
    ip_address: null,
    user_agent: null,
    req: { path: null },
  };
}

/** `actor` is the session that acts, where better-auth has not looked it up. */
export function currentContext(options: BetterAuthOptions, actor: SessionRow | undefined): CallContext {
  const endpoint = tryGetCurrentAuthEndpointContext();
  const headers = endpoint?.headers ?? endpoint?.request?.headers;
  const requestId = headers?.get("cf-ray") ?? headers?.get("x-request-id");
  const country = String(countryOf(endpoint?.request, headers, options));
  return {
    ...emptyContext(),
    ...(requestId && { request_id: requestId.slice(0, 128) }),
    user_id: signedInUserId() ?? actor?.userId ?? null,
    impersonated_by: text((currentSession() ?? actor)?.impersonatedBy),
    ip_address: headers ? getIP(headers, options) : null,
    user_agent: text(headers?.get("user-agent")),
    ...(COUNTRY.test(country) && { geo_location_code: country }),
    req: { path: endpoint?.path ?? null },
  };
}
