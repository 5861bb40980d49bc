const BINDING_URL = /^binding:\/\/([^/?#]*)(.*)$/;
export const BINDING_NAME = /^HANDLER_[A-Za-z0-9_]+$/;

const LOOPBACK_HOST = /^(?:(?:.+\.)?localhost|127(?:\.\d+){3}|\[::1\])$/;
// The URL parser has already turned decimal, octal and hex addresses into this form.
const IP_ADDRESS = /^(?:\d+(?:\.\d+){3}|\[.*\])$/;
const INTERNAL_NAME = /^[^.]*$|\.(?:local|localdomain|internal|intranet|private|corp|home|lan|svc|arpa|onion)$/;
// The parser drops or rewrites these, so what was checked would not be what was written.
const UNSAFE_CHARACTER = /[\s\\\p{Cc}]/u;

/** For a URL that is new. One that is stored with such a character keeps working as it did. */
export function invisibleCharacterProblem(url: string): string | undefined {
  const found = /[\p{Cf}\p{Default_Ignorable_Code_Point}\p{Cs}\u2800\ufffc\ufffd]/u.exec(url);
  if (!found) return undefined;
  const code = (found[0].codePointAt(0) as number).toString(16).toUpperCase().padStart(4, "0");
  return `has an invisible character (U+${code}) at position ${found.index + 1}, probably from pasting; remove it`;
}

export function isPath(url: string): boolean {
  return url.startsWith("/");
}

export function parseBindingUrl(url: string): { name: string; path: string } | undefined {
  const match = BINDING_URL.exec(url);
  return match ? { name: match[1] ?? "", path: match[2] ?? "" } : undefined;
}

/** What is wrong with a full URL, or `undefined` if it may be called. */
export function absoluteUrlProblem(text: string, allowLoopback: boolean): string | undefined {
  const url = URL.parse(text);
  if (!url || !/^https?:\/\//i.test(text)) return "must be a full URL that starts with https://";
  if (UNSAFE_CHARACTER.test(text)) return "must not contain spaces, backslashes or control characters";
  if (url.username || url.password) return "must not contain credentials; put them in headers";
  const host = url.hostname.replace(/\.+$/, "");
  if (LOOPBACK_HOST.test(host)) {
    if (allowLoopback) return undefined;
    return "must be a public https:// URL; for a loopback host in development set ALLOW_LOOPBACK_HANDLERS=true";
  }
  if (url.protocol !== "https:") return "must use HTTPS; change http:// to https://";
  if (IP_ADDRESS.test(host)) return "must name a public host, not an IP address";
  if (INTERNAL_NAME.test(host)) return "must name a public host; reach an internal handler with binding://";
  return undefined;
}

export function originProblem(text: string, allowLoopback: boolean): string | undefined {
  const problem = absoluteUrlProblem(text, allowLoopback);
  if (problem) return problem;
  const url = new URL(text);
  return url.href === `${url.origin}/` ? undefined : "must be an origin such as https://example.com, without a path";
}

export interface UrlSettings {
  origins: readonly string[];
  bindings: readonly string[];
}

/** The rules for a path or a `binding://` URL, which depend on the app's settings. */
export function relativeUrlProblem(url: string, app: UrlSettings): string | undefined {
  if (UNSAFE_CHARACTER.test(url)) return "must not contain spaces, backslashes or control characters";
  const binding = parseBindingUrl(url);
  if (binding) {
    if (!BINDING_NAME.test(binding.name)) return "must name a service binding that starts with HANDLER_";
    return app.bindings.includes(binding.name) ? undefined : `needs ${binding.name} in the app's bindings`;
  }
  if (url.startsWith("//")) return "is not a path; write https://host/path, or a path with one leading slash";
  return app.origins.length > 0 ? undefined : "is a path, so the app needs at least one entry in origins";
}

/** A path goes to the event's origin only if the app lists it, so a forged Host header cannot redirect an event. */
export function resolveUrl(url: string, origins: readonly string[], eventOrigin: unknown): string {
  if (!isPath(url)) return url;
  const listed = origins.map((origin) => new URL(origin).origin);
  const wanted = typeof eventOrigin === "string" ? URL.parse(eventOrigin)?.origin : undefined;
  return `${listed.find((origin) => origin === wanted) ?? listed[0]}${url}`;
}
