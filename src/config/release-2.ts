/**
 * Release 0.2.0 knows no rules, and after a rollback it would let everyone in. So a configuration with rules is stored
 * with one more handler, the guard, which only that release sees. The guard takes the types that the rules cover, and
 * always fails. All that exists only for that release to read stands in this file.
 */
import { handlerKey } from "../model/delivery/stored-event.ts";
import { typesCovered } from "../model/rules/occasions.ts";
import type { Env } from "../platform/env.ts";
import type { HandlerSecrets } from "../platform/targets.ts";
import { openVault } from "../platform/vault.ts";
import { generateSecret } from "../wire/signing.ts";
import type { AppConfig, Handler, SealedDocument } from "./app-config.ts";
import { handlerSchema } from "./schema.ts";

const GUARD_ID = "rules-need-release-0-3";
/** Release 0.2.0 sends nothing to a plain http:// URL, and no new handler can have one. */
const GUARD_URL = "http://rules.invalid/";

/** With a secret that opens, the guard fails with a 502. Otherwise it is a 503, which a client may let through. */
export function sealGuardSecret(env: Env, app: string): Promise<string> {
  const secrets: HandlerSecrets = { secret: generateSecret(), headers: {} };
  return openVault(env).then(
    (vault) => vault.seal(app, secrets),
    () => "",
  );
}

function guardsOf({ settings, rules, guardSecret = "" }: AppConfig): Handler[] {
  const occasions = rules.flatMap(({ on, mode }) => (mode === "monitor" ? [] : on));
  const events = typesCovered(settings, occasions);
  if (events.length === 0) return [];
  const { headers: _headers, ...fields } = handlerSchema.parse({ id: GUARD_ID, url: GUARD_URL, events: ["*"] });
  return [{ ...fields, events, filter: null, key: handlerKey(GUARD_ID, 0), headerNames: [], sealed: guardSecret }];
}

export function withoutGuard<T extends { id: string; url: string }>(handlers: readonly T[]): T[] {
  return handlers.filter(({ id, url }) => id !== GUARD_ID || url !== GUARD_URL);
}

/** Release 0.2.0 shows every stored key, and then refuses the document that it has shown. So a default is not stored. */
function withoutDefaultMode({ mode, ...handler }: Pick<Handler, "mode">): object {
  return mode === "enforce" ? handler : { ...handler, mode };
}

/** What is stored of a configuration. `upgradeStoredConfig` reads it back. */
export function toStoredConfig(config: AppConfig): AppConfig {
  return { ...config, handlers: [...guardsOf(config), ...config.handlers].map(withoutDefaultMode) as Handler[] };
}

/** What the history stores of a document. `upgradeDocument` reads it back. */
export function toStoredDocument({ rules, ...document }: SealedDocument): object {
  return { ...document, handlers: document.handlers.map(withoutDefaultMode), ...(rules.length > 0 && { rules }) };
}
