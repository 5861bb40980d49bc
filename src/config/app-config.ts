import type { Filter } from "../model/events/filter-schema.ts";
import { parsePlainJson } from "../model/json/json.ts";
import { MAX_BEFORE_TIMEOUT_SECONDS } from "../model/limits.ts";
import { type CompiledRule, sourceOf } from "../model/rules/compile.ts";
import type { Rule } from "../model/rules/schema.ts";
import { isPath } from "../model/values/urls.ts";
import type { Env } from "../platform/env.ts";
import type { Target } from "../platform/targets.ts";
import { isMessageFormat } from "../wire/format.ts";
import { findFormat } from "../wire/formats/index.ts";
import { withoutLaterKeys } from "./later-release.ts";
import type { AppInput, HandlerInput } from "./schema.ts";
import { openUrl, type StoredUrl } from "./sealed-urls.ts";
import type { SealedSources } from "./sources.ts";

/** A handler as it is stored. */
export interface Handler extends Omit<HandlerInput, "secret" | "headers" | "filter">, StoredUrl {
  /** See `handlerKey`. */
  key: string;
  /** JSON text, which keeps big integers exact. */
  filter: string | null;
  headerNames: string[];
  /** `HandlerSecrets`, encrypted. */
  sealed: string;
}

export type Settings = Required<Omit<AppInput, "handlers" | "rules" | "sources" | "version" | "warnings">> &
  Pick<AppInput, "sources">;

/** An app's configuration as it is stored. */
export interface AppConfig {
  id: string;
  /** Given by the registry when the app is created, and part of each of its keys in D1. */
  number: number;
  version: number;
  /** If the app has the name of a deleted app: the last `seq` of that app. */
  createdAfterSeq?: number;
  /** The secrets of events accepted up to this time had expired when `secret_ttl_seconds` was last changed. */
  secretsExpiredThrough?: number;
  settings: Settings;
  sealedSources?: SealedSources;
  handlers: Handler[];
  rules: CompiledRule[];
  /** See `release-2.ts`. */
  guardSecret?: string;
}

/** The parts of a configuration that a write replaces. */
export type ConfigContent = Pick<AppConfig, "settings" | "handlers" | "rules" | "guardSecret" | "sealedSources">;

/** The configuration as the API shows and takes it. */
export interface AppDocument extends Settings {
  handlers: HandlerInput[];
  rules: Rule[];
  version: number;
}

/** An `AppDocument` as the history keeps it. */
export interface SealedDocument extends AppDocument {
  handlers: (HandlerInput & StoredUrl)[];
}

function handlerDocument({ key: _key, sealed: _sealed, headerNames, ...settings }: Handler): HandlerInput & StoredUrl {
  const filter = settings.filter ? (parsePlainJson(settings.filter) as Filter) : null;
  return { ...settings, filter, headers: Object.fromEntries(headerNames.map((name) => [name, null])) };
}

export function toDocument({ handlers, rules, settings, version }: AppConfig): SealedDocument {
  return { handlers: handlers.map(handlerDocument), ...settings, rules: rules.map(sourceOf), version };
}

/** The document with its whole URLs, and with only the keys that this release would take back. */
export async function openDocument(env: Env, app: string, document: SealedDocument): Promise<AppDocument> {
  const handlers = document.handlers.map(async ({ sealedUrl, ...handler }) => ({
    ...handler,
    url: await openUrl(env, app, { url: handler.url, sealedUrl }),
  }));
  return withoutLaterKeys({ ...document, handlers: await Promise.all(handlers) });
}

export function toTarget({ settings }: AppConfig, handler: Handler, phase: "before" | "after"): Target {
  const { id, url, sealedUrl, format, sealed, before_retries: retries } = handler;
  const wanted = handler.timeout_seconds ?? settings[phase].timeout_seconds;
  const seconds = phase === "before" ? Math.min(wanted, MAX_BEFORE_TIMEOUT_SECONDS) : wanted;
  const origins = isPath(url) ? settings.origins : [];
  const target = { id, url, sealedUrl, origins, format, sealed, timeoutMs: Math.round(seconds * 1000), retries };
  return isMessageFormat(findFormat(format)) ? { ...target, message: handler.message ?? {} } : target;
}

export function sendsMail({ format }: Pick<Handler, "format">): boolean {
  return findFormat(format)?.mail !== undefined;
}

export function postsToChat({ format }: Pick<Handler, "format">): boolean {
  return findFormat(format)?.chat !== undefined;
}

/** Whether release 0.2.0 would get this handler wrong. Of mails and notices, it knows only alerts in Slack. */
export function needsTemplates({
  format,
  message,
  events = [],
}: Partial<Pick<Handler, "format" | "message" | "events">>): boolean {
  if (message) return true;
  if (format === "slack") return events.some((pattern) => !pattern.startsWith("authhooks."));
  return isMessageFormat(findFormat(format ?? ""));
}
