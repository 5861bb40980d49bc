import type { AuthContext } from "better-auth";
import type { Client, Outbox } from "../client.ts";
import type { Choices, Statement } from "./options.ts";
import type { OutboxTable } from "./sending/outbox-table.ts";

/** One better-auth instance and what the plugin was given for it. */
export interface Setup extends Choices {
  auth: AuthContext;
  client: Client;
  /** With `outbox: true`. */
  table: OutboxTable | undefined;
  /** With `outbox: createOutbox(…)`. */
  d1Outbox: Outbox<Statement> | undefined;
}

/** These are in every payload, some under another name. */
const OWN_FIELDS = /^(id|email|name|image|metadata|created_at|is_(verified|disabled|deleted)|verify_info)$/;

/** Stops a better-auth whose events would be incomplete, or would give away what it hides. */
export function checkSetup({ auth, userFields, hasMetadata }: Setup): void {
  const { secondaryStorage, session, user } = auth.options;
  if (secondaryStorage && !session?.storeSessionInDatabase) {
    throw new TypeError("authhooks: set session.storeSessionInDatabase. Plugins do not see other sessions end.");
  }
  if (hasMetadata && user?.additionalFields?.metadata && user.additionalFields.metadata.type !== "json") {
    throw new TypeError('authhooks: handlers set the user\'s metadata, so that field must have the type "json".');
  }
  for (const name of userFields) {
    const field = auth.tables.user?.fields[name];
    if (OWN_FIELDS.test(name)) throw new TypeError(`authhooks: userFields: "${name}" is one of the plugin's own keys.`);
    if (!field) throw new TypeError(`authhooks: userFields: better-auth's user has no field "${name}".`);
    if (field.returned === false) throw new TypeError(`authhooks: userFields: "${name}" is hidden by returned: false.`);
  }
}
