/** Turns an edit into the next configuration. Nothing is stored here. */

import { handlerKey } from "../model/delivery/stored-event.ts";
import { invalid, ServiceError } from "../model/errors.ts";
import { stringifyJson } from "../model/json/json.ts";
import { MAX_CONFIG_BYTES, MAX_HANDLERS } from "../model/limits.ts";
import { compileRules } from "../model/rules/compile.ts";
import { byteLength } from "../model/values/bytes.ts";
import { allowsLoopback, type Env } from "../platform/env.ts";
import { openVault } from "../platform/vault.ts";
import { type AppConfig, type AppDocument, type ConfigContent, openDocument, toDocument } from "./app-config.ts";
import { checkConfig } from "./checks.ts";
import { declarationWarnings } from "./event-checks.ts";
import { withMessageDefaults } from "./message-checks.ts";
import { checkMistakes } from "./mistakes.ts";
import { refuseMovedHeaders } from "./moved-headers.ts";
import { sealGuardSecret } from "./release-2.ts";
import type { AppInput, HandlerInput, HandlerPatch } from "./schema.ts";
import { meantUrl, needsSealing, type StoredUrl, sealUrl } from "./sealed-urls.ts";
import { findHeaderName, keepsSecrets, type SealedSecrets, type SecretChange, sealSecrets } from "./secrets.ts";
import { resolveSettings } from "./settings.ts";
import { restorableSources, reviseSources } from "./sources.ts";
import { upgradeInput } from "./upgrade.ts";

const RULES_KEPT = `The configuration has no "rules", so the app's rules stay. To remove them, write "rules": [].`;

export type HandlerEdit =
  | { kind: "put"; id: string; handler: HandlerInput }
  | { kind: "patch"; id: string; patch: HandlerPatch }
  | { kind: "remove"; id: string };

interface Writer extends SecretChange {
  /** See `AppConfig`. */
  createdAfterSeq?: number;
  admin: boolean;
  /** Set when the request's body is this one handler, so that a mistake is named by its path there. */
  handlerId?: string;
  /** Set when the document is a version from the history. */
  isRestore?: boolean;
}

export interface Revision extends ConfigContent {
  /** New secrets by handler id, to be shown once. */
  generated: Map<string, string>;
  warnings: string[];
}

export function findHandler<T extends { id: string }>(handlers: readonly T[], id: string): T {
  const handler = handlers.find((candidate) => candidate.id === id);
  if (handler) return handler;
  throw new ServiceError("HandlerNotFound", `The app has no handler "${id}".`);
}

export function withHandlerEdit(document: AppDocument, edit: HandlerEdit): AppInput {
  const { handlers } = document;
  if (edit.kind === "put") {
    const index = handlers.findIndex(({ id }) => id === edit.id);
    return { ...document, handlers: index < 0 ? [...handlers, edit.handler] : handlers.with(index, edit.handler) };
  }
  const stored = findHandler(handlers, edit.id);
  const replacement = edit.kind === "patch" ? [{ ...stored, ...edit.patch }] : [];
  return { ...document, handlers: handlers.toSpliced(handlers.indexOf(stored), 1, ...replacement) };
}

/** History holds no secrets, so a header whose value is no longer stored cannot come back. */
export function withCurrentSecrets(past: AppDocument, current: AppConfig): { input: AppInput; warnings: string[] } {
  const warnings: string[] = [];
  const handlers = past.handlers.map((handler) => {
    const stored = current.handlers.find(({ id }) => id === handler.id)?.headerNames ?? [];
    const headers = Object.entries(handler.headers).filter(([name]) => {
      if (findHeaderName(stored, name)) return true;
      warnings.push(`The header ${name} of "${handler.id}" was left out: its value is no longer stored. Set it again.`);
      return false;
    });
    return { ...handler, headers: Object.fromEntries(headers) };
  });
  // Someone who restores a version to mend a handler may not think of the blocks that were added since.
  const dropped = current.rules.map(({ id }) => id).filter((id) => !past.rules.some((rule) => rule.id === id));
  if (dropped.length > 0)
    warnings.push(`The restore removed the rules that this version lacks: ${dropped.join(", ")}.`);
  const { database, spare_databases } = current.settings;
  const { sources, warnings: ofSources } = restorableSources(past.sources, current);
  return { input: { ...past, handlers, sources, database, spare_databases }, warnings: [...warnings, ...ofSources] };
}

/** An unchanged URL stays as it is stored, so that the write needs no key. */
async function storedUrlOf(env: Env, app: string, url: string, unchanged: StoredUrl | undefined): Promise<StoredUrl> {
  if (unchanged) return { url: unchanged.url, sealedUrl: unchanged.sealedUrl };
  return needsSealing({ url }) ? sealUrl(await openVault(env), app, url) : { url };
}

function storedBytes({ settings, handlers, rules }: Pick<AppConfig, "settings" | "handlers" | "rules">): number {
  return byteLength(JSON.stringify([settings, handlers, rules]));
}

export async function revise(
  env: Env,
  app: string,
  current: AppConfig | undefined,
  given: AppInput,
  { admin, handlerId, isRestore = false, createdAfterSeq, ...secretChange }: Writer,
): Promise<Revision> {
  const input = upgradeInput(given);
  if (input.handlers.length > MAX_HANDLERS) {
    throw invalid("InvalidConfig", [{ path: "handlers", message: `must have at most ${MAX_HANDLERS} items` }]);
  }
  const settings = resolveSettings(env, input, current?.settings, admin);
  const prefixOf = (index: number): string => (input.handlers[index]?.id === handlerId ? "" : `handlers[${index}].`);
  const old = current && (await openDocument(env, app, toDocument(current)));
  const oldUrls = new Map(old?.handlers.map(({ id, url }) => [id, url]));
  const handlers = input.handlers.map(withMessageDefaults).map((handler, index) => ({
    ...handler,
    url: meantUrl(handler.url, oldUrls.get(handler.id), `${prefixOf(index)}url`),
  }));
  checkConfig(settings, handlers, old, allowsLoopback(env), prefixOf);
  const mistakes = checkMistakes({ ...settings, handlers }, old, isRestore, prefixOf);
  if (mistakes.problems.length > 0) throw invalid("InvalidConfig", mistakes.problems);
  if (old && !admin) refuseMovedHeaders(old, { ...settings, handlers }, prefixOf);

  // A file, program or Worker from before there were rules sends none, and cannot have meant to let everyone in.
  const rules = compileRules(settings, input.rules ?? old?.rules ?? [], current?.rules);
  const ofRules = !input.rules && rules.length > 0 ? [RULES_KEPT] : [];
  const hasNewRule = rules.some((rule) => !current?.rules.includes(rule));
  const { sources, sealedSources, warnings: ofSources } = await reviseSources(env, app, input.sources, current);
  const revision: Revision = {
    settings: { ...settings, sources },
    sealedSources,
    handlers: [],
    rules,
    guardSecret: hasNewRule ? await sealGuardSecret(env, app) : current?.guardSecret,
    generated: new Map(),
    warnings: [...declarationWarnings(settings, current?.settings), ...mistakes.warnings, ...ofRules, ...ofSources],
  };
  for (const [index, handler] of handlers.entries()) {
    const { secret: _secret, headers, url, filter, ...fields } = handler;
    const stored = current?.handlers.find(({ id }) => id === handler.id);
    const {
      sealed,
      generated,
      warnings = [],
    }: SealedSecrets = stored && keepsSecrets(handler, stored)
      ? { sealed: stored.sealed }
      : await sealSecrets(await openVault(env), app, handler, stored, prefixOf(index), secretChange);
    if (generated) revision.generated.set(handler.id, generated);
    revision.warnings.push(...warnings);
    revision.handlers.push({
      ...fields,
      ...(await storedUrlOf(env, app, url, url === oldUrls.get(handler.id) ? stored : undefined)),
      filter: filter && stringifyJson(filter),
      key: stored?.key ?? handlerKey(handler.id, (current?.version ?? 0) + 1, createdAfterSeq),
      headerNames: Object.keys(headers),
      sealed,
    });
  }
  // What an upgrade has added may have taken a stored configuration over the limit.
  if (storedBytes(revision) > Math.max(MAX_CONFIG_BYTES, current ? storedBytes(current) : 0)) {
    throw new ServiceError("ConfigTooLarge", "The configuration, with its secrets, is over the limit of 1.5 MiB.");
  }
  return revision;
}
