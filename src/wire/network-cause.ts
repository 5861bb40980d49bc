/** The URL of every request over a service binding starts with this. */
export const BINDING_ORIGIN = "https://handler.invalid";

/** Node.js names the cause in `cause.code`. workerd words a refusal and a reset alike, so those are listed. */
const CAUSES: [sign: RegExp, cause: string][] = [
  [/ECONNREFUSED|connection refused/i, "the connection was refused; nothing listens on that host and port"],
  [/ECONNRESET|UND_ERR_SOCKET|connection reset/i, "the connection was reset or closed before an answer"],
  [/ENOTFOUND|EAI_AGAIN|DNS lookup/i, "the host name does not resolve"],
  [/CERT|TLS|SSL/, "the TLS handshake failed, or the certificate is not valid"],
];

function causeOf(error: unknown, answer: { status: number | null; encoding?: string }, url: string): string {
  if (answer.status !== null) {
    return `the connection broke before the answer ended${answer.encoding ? ", or its compressed body is damaged" : ""}`;
  }
  if (url.startsWith(BINDING_ORIGIN)) return "the bound Worker threw an error or gave no answer; see its logs";
  const text = `${String(error).replaceAll(url, "")} ${(error as { cause?: { code?: string } } | null)?.cause?.code}`;
  const known = CAUSES.find(([sign]) => sign.test(text))?.[1];
  if (known) return known;
  const lost = "the connection was refused, or reset before an answer";
  if (/^http:/i.test(url) && /connection lost/i.test(text)) return lost;
  return `${lost}, or the TLS handshake or the DNS lookup failed, or the answer was not HTTP`;
}

/** Fixed texts: the error's own may quote the URL, or whatever a bound Worker threw. */
export function networkCause(
  error: unknown,
  answer: { status: number | null; encoding?: string },
  url: string,
): string {
  return `network error: ${causeOf(error, answer, url)}`;
}
