/**
 * The failures that are surely an outage: the call never reached the service. Any other failure may have come after
 * a handler said no, and a caller's input can cause some of them, such as the Worker's CPU limit.
 */

/**
 * Cloudflare got no connection to the origin. A 502, 503 or 504 that is not the service's own is left out: proxies
 * also send those for a request that arrived and then died.
 */
export const NO_CONNECTION_STATUSES = [521, 522, 523, 525, 526, 530];

/** The codes of Node and Bun for a name that does not resolve, a connection not made, or a certificate refused. */
const NO_CONNECTION_CODES = new Set([
  "ENOTFOUND",
  "EAI_AGAIN",
  "ECONNREFUSED",
  "UND_ERR_CONNECT_TIMEOUT",
  "ConnectionRefused",
  "FailedToOpenSocket",
  "CERT_HAS_EXPIRED",
  "DEPTH_ZERO_SELF_SIGNED_CERT",
  "SELF_SIGNED_CERT_IN_CHAIN",
  "UNABLE_TO_VERIFY_LEAF_SIGNATURE",
  "ERR_TLS_CERT_ALTNAME_INVALID",
]);

/** What a service binding throws under `wrangler dev` while the service is not started. */
const NOT_RUNNING_LOCALLY = /^Worker "[\w-]+" not found\. Make sure it is running locally\.$/;

interface NetworkError {
  code?: string;
  syscall?: string;
  message?: string;
  cause?: unknown;
  /** One for each address of the host that Node tried. */
  errors?: unknown;
}

function failedToConnect(thrown: unknown): boolean {
  const { code = "", syscall, message = "", errors } = Object(thrown) as NetworkError;
  if (Array.isArray(errors) && errors.length > 0) return errors.every(failedToConnect);
  // Codes such as ETIMEDOUT and EHOSTUNREACH also end open connections, so there the system call decides.
  return syscall === "connect" || NO_CONNECTION_CODES.has(code) || NOT_RUNNING_LOCALLY.test(message);
}

/** Node's `fetch` says "fetch failed" for everything, and keeps the real error in `cause`. */
export function neverConnected(thrown: unknown): boolean {
  return failedToConnect(thrown) || failedToConnect((Object(thrown) as NetworkError).cause);
}
