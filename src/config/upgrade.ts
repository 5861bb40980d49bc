/** Gives what an earlier release stored or sent the keys that have been added since. */
import type { AppConfig, AppDocument, Settings } from "./app-config.ts";
import { withoutGuard } from "./release-2.ts";
import type { AppInput, HandlerInput } from "./schema.ts";

type AddedHandlerFields = Pick<HandlerInput, "before_retries" | "disable_on_gone" | "mode"> & { filter: unknown };

function upgradeHandler<T extends AddedHandlerFields>(handler: T): T {
  const { filter = null, before_retries = 0, disable_on_gone = false, mode = "enforce" } = handler;
  return { ...handler, filter, before_retries, disable_on_gone, mode };
}

function upgradeSettings<T extends Pick<Settings, "secret_ttl_seconds" | "before">>(settings: T): T {
  const { secret_ttl_seconds = null, before } = settings;
  const { log = "problems" } = before;
  return { ...settings, before: { ...before, log }, secret_ttl_seconds };
}

/** A Worker of release 1 may be the one that has read a write's body. */
export function upgradeInput<T extends AppInput>(input: T): T {
  return { ...upgradeSettings(input), handlers: input.handlers.map(upgradeHandler) };
}

export function upgradeDocument<T extends AppDocument>(document: T): T {
  const { handlers, spare_databases = [], rules = [] } = document;
  return upgradeInput({ ...document, handlers: withoutGuard(handlers), spare_databases, rules });
}

export function upgradeStoredConfig(config: AppConfig): AppConfig {
  const settings = { ...upgradeSettings(config.settings), spare_databases: config.settings.spare_databases ?? [] };
  return {
    ...config,
    settings,
    handlers: withoutGuard(config.handlers).map(upgradeHandler),
    rules: config.rules ?? [],
  };
}
