/** The data is the list of github.com/disposable-email-domains/disposable-email-domains, under CC0. */
import domains from "disposable-email-domains-js/dist/dict/disposable_email_blocklist.json" with { type: "json" };
import { parentsOf } from "./email.ts";

// Built while the isolate starts, so that no request is charged for it.
const DISPOSABLE_DOMAINS: ReadonlySet<string> = new Set(domains);

export function isDisposable(domain: string): boolean {
  return [domain, ...parentsOf(domain)].some((name) => DISPOSABLE_DOMAINS.has(name));
}
