/** Header values cannot be read back, so a key must not be able to send them to a host of its choice either. */
import { invalid } from "../model/errors.ts";
import { isPath, parseBindingUrl } from "../model/values/urls.ts";
import type { AppDocument } from "./app-config.ts";
import { findHeaderName } from "./secrets.ts";

type Routing = Pick<AppDocument, "handlers" | "origins">;

function originsOf(url: string, { origins }: Routing): string[] {
  const binding = parseBindingUrl(url);
  if (binding) return [binding.name];
  return (isPath(url) ? origins : [url]).map((text) => URL.parse(text)?.origin ?? text);
}

/** Throws if a stored header value would reach an origin that it could not reach before. */
export function refuseMovedHeaders(old: Routing, next: Routing, prefixOf: (index: number) => string): void {
  const problems = next.handlers.flatMap(({ id, url, headers }, index) => {
    const stored = old.handlers.find((handler) => handler.id === id);
    if (!stored) return [];
    const kept = Object.keys(headers).filter(
      (name) => headers[name] === null && findHeaderName(Object.keys(stored.headers), name),
    );
    if (kept.length === 0) return [];
    const reached = originsOf(stored.url, old);
    if (originsOf(url, next).every((origin) => reached.includes(origin))) return [];
    const message = `must be given again, because this write moves "${id}" to another origin`;
    return kept.map((name) => ({ path: `${prefixOf(index)}headers.${name}`, message }));
  });
  if (problems.length > 0) throw invalid("InvalidConfig", problems);
}
