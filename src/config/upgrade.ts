/** Gives what an earlier release stored or sent the keys that have been added since. */
import type { AppConfig, AppDocument, Settings } from "./app-config.ts";
import type { HandlerInput } from "./schema.ts";

type AddedHandlerFields = Pick<HandlerInput, "filter" | "before_retries" | "disable_on_gone">;

function upgradeHandler<T extends AddedHandlerFields>(handler: T): T {
  const { filter = null, before_retries = 0, disable_on_gone = false } = handler;
  return { ...handler, filter, before_retries, disable_on_gone };
}

function upgradeSettings<T extends Settings>(settings: T): T {
  const { secret_ttl_seconds = null, spare_databases = [], before } = settings;
  const { log = "problems" } = before;
  return { ...settings, before: { ...before, log }, secret_ttl_seconds, spare_databases };
}

export function upgradeStoredConfig(config: AppConfig): AppConfig {
  return { ...config, settings: upgradeSettings(config.settings), handlers: config.handlers.map(upgradeHandler) };
}

export function upgradeDocument<T extends AppDocument>(document: T): T {
  return { ...upgradeSettings(document), handlers: document.handlers.map(upgradeHandler) };
}
