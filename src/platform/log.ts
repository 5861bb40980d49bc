import { escapeUnprintable } from "../model/values/text.ts";

/** Every `message` the service logs, with its level. Alerts match on these, so a released one is never renamed. */
export const LOG_MESSAGES = {
  webhook_permanently_failed: "error",
  after_call_refused: "error",
  delivery_fault: "error",
  internal_error: "error",
  background_work_failed: "error",
  queue_send_failed: "error",
  encryption_key_wrong: "error",
  no_database_has_room: "error",
  background_work_blocked: "warn",
  handler_disabled: "warn",
  storage_low: "warn",
  handler_unhealthy: "warn",
  before_handler_failed: "warn",
  before_handler_skipped: "warn",
  supabase_hook_failed: "warn",
  database_nearly_full: "warn",
  queue_message_ignored: "warn",
  handler_recovered: "info",
  config_changed: "info",
  app_deleted: "info",
  replay_completed: "info",
  database_changed: "info",
  archive_repaired: "info",
  erasure_completed: "info",
} as const;

type Fields = Record<string, string | number | boolean | null | undefined>;

/** One line of JSON. Fields are flat values, so that no payload can slip in. */
export function log(message: keyof typeof LOG_MESSAGES, fields: Fields): void {
  const level = LOG_MESSAGES[message];
  console[level](escapeUnprintable(JSON.stringify({ level, message, ...fields })));
}

export function describeError(error: unknown): string {
  return String(error instanceof Error ? error.message : error).slice(0, 300);
}
