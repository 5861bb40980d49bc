/** Says in words why an exchange with a handler failed. */
import { MAX_KEPT_RESPONSE_BYTES } from "../model/limits.ts";
import { maskUrl } from "../model/values/url-secrets.ts";
import { describeStatus, isSuccess } from "./format.ts";
import type { Exchange, PostLimits } from "./post.ts";
import { decodeLeniently, maskEchoes } from "./response-text.ts";

const MAX_QUOTED_LOCATION_LENGTH = 200;

/** The status decides an AFTER delivery. The body is only for the record, and is not waited for long. */
export function afterLimits({ timeoutMs }: { timeoutMs: number }): PostLimits {
  return { timeoutMs, maxBodyBytes: MAX_KEPT_RESPONSE_BYTES, bodyGraceMs: 250 };
}

export function isHtmlPage({ body }: Exchange): boolean {
  return /^\s*<(?:!doctype html|!--|html|head|body|meta|script|title|h1|div|form)/i.test(
    decodeLeniently(body.subarray(0, 256)),
  );
}

/** After a request that carried a secret field only the host is shown: the rest could repeat that field. */
function shownLocation(location: string, echoes: readonly string[], sentSecrets: boolean): string {
  const withoutLogin = location.replace(/^((?:\w+:)?\/\/)[^/?#]*@/, "$1");
  const shown = sentSecrets ? (URL.parse(withoutLogin)?.origin ?? "another path") : maskUrl(withoutLogin);
  return maskEchoes(shown, echoes).slice(0, MAX_QUOTED_LOCATION_LENGTH);
}

/** Why the status is missing or no success; `null` for a 2xx. */
export function attemptError(exchange: Exchange, echoes: readonly string[], sentSecrets = false): string | null {
  const { status, problem, location } = exchange;
  if (status === null) return problem?.message ?? "no answer";
  if (isSuccess(status)) return null;
  const cause = describeStatus(status);
  if (location) return `${cause}; its Location is ${shownLocation(location, echoes, sentSecrets)}`;
  const mayBeSignIn = (status === 401 || status === 403) && isHtmlPage(exchange);
  return mayBeSignIn ? `${cause} and an HTML page; a sign-in page or a firewall may stand in front of it` : cause;
}
