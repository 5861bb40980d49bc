import { escapeUnprintable } from "../../model/values/text.ts";

/** What the client logs in the caller's Worker. Alerts match on these, so a released one is never renamed. */
const LEVELS = {
  after_call_lost: "error",
  after_call_unconfirmed: "error",
  before_call_skipped: "error",
  outbox_row_set_aside: "error",
  outbox_relay_failed: "error",
  after_call_warning: "warn",
  before_call_warning: "warn",
  outbox_row_postponed: "warn",
} as const;

/** One line of JSON. Fields are flat values, so that no payload can slip in. */
export function log(message: keyof typeof LEVELS, fields: Record<string, string | number>): void {
  const level = LEVELS[message];
  console[level](escapeUnprintable(JSON.stringify({ level, message, ...fields })));
}
