import { MAX_BEFORE_TIMEOUT_SECONDS } from "../model/limits.ts";
import { isPath } from "../model/values/urls.ts";
import type { Target } from "../platform/targets.ts";
import type { AppInput, HandlerInput } from "./schema.ts";

/** A handler as it is stored. */
export interface Handler extends Omit<HandlerInput, "secret" | "headers"> {
  /** See `handlerKey`. */
  key: string;
  headerNames: string[];
  /** `HandlerSecrets`, encrypted. */
  sealed: string;
}

export type Settings = Required<Omit<AppInput, "handlers" | "version" | "warnings">>;

/** An app's configuration as it is stored. */
export interface AppConfig {
  id: string;
  /** Given by the registry when the app is created, and part of each of its keys in D1. */
  number: number;
  version: number;
  settings: Settings;
  handlers: Handler[];
}

/** The configuration as the API shows and takes it. */
export interface AppDocument extends Settings {
  handlers: HandlerInput[];
  version: number;
}

function handlerDocument({ key: _key, sealed: _sealed, headerNames, ...settings }: Handler): HandlerInput {
  return { ...settings, headers: Object.fromEntries(headerNames.map((name) => [name, null])) };
}

export function toDocument({ handlers, settings, version }: AppConfig): AppDocument {
  return { handlers: handlers.map(handlerDocument), ...settings, version };
}

export function toTarget({ settings }: AppConfig, handler: Handler, phase: "before" | "after"): Target {
  const { id, url, format, sealed } = handler;
  const wanted = handler.timeout_seconds ?? settings[phase].timeout_seconds;
  const seconds = phase === "before" ? Math.min(wanted, MAX_BEFORE_TIMEOUT_SECONDS) : wanted;
  const origins = isPath(url) ? settings.origins : [];
  return { id, url, origins, format, sealed, timeoutMs: Math.round(seconds * 1000) };
}
