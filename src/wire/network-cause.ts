/** The URL of every request over a service binding starts with this. */
export const BINDING_ORIGIN = "https://handler.invalid";

/** Node.js names the cause in `cause.code`. workerd has two messages, each for several causes. */
const CAUSES: [sign: RegExp, cause: string][] = [
  [/ECONNREFUSED/, "the connection was refused; nothing listens on that host and port"],
  [/ECONNRESET|UND_ERR_SOCKET/, "the connection was reset or closed before an answer"],
  [/ENOTFOUND|EAI_AGAIN/, "the host name does not resolve"],
  [/CERT|TLS|SSL/, "the TLS handshake failed, or the certificate is not valid"],
  [/connection lost/, "the connection was refused, or reset before an answer"],
  [
    /internal error/,
    "the TLS handshake or certificate failed, the host name does not resolve, or the answer is not HTTP",
  ],
];

function causeOf(error: unknown, answer: { status: number | null; encoding?: string }, url: string): string {
  if (answer.status !== null) {
    return `the connection broke before the answer ended${answer.encoding ? ", or its compressed body is damaged" : ""}`;
  }
  if (url.startsWith(BINDING_ORIGIN)) return "the bound Worker threw an error or gave no answer; see its logs";
  const text = `${String(error).replaceAll(url, "")} ${(error as { cause?: { code?: string } } | null)?.cause?.code}`;
  const known = CAUSES.find(([sign]) => sign.test(text))?.[1];
  return known ?? "the connection was refused or reset, or TLS or DNS failed";
}

/** Fixed texts: the error's own may quote the URL, or whatever a bound Worker threw. */
export function networkCause(
  error: unknown,
  answer: { status: number | null; encoding?: string },
  url: string,
): string {
  return `network error: ${causeOf(error, answer, url)}`;
}
