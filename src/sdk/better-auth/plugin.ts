import type { AuthContext, BetterAuthOptions, BetterAuthPlugin } from "better-auth";
import { createAuthMiddleware } from "better-auth/api";
import type { Relay } from "../client/outbox-relay.ts";
import type { Client } from "../client.ts";
import type { NoCustomEvents } from "../events.ts";
import { reportUnseenKey } from "./credentials/api-keys.ts";
import { type Codes, createCodes } from "./credentials/codes.ts";
import { createMails, type Mails } from "./credentials/mails.ts";
import { createTokens, type Tokens } from "./credentials/tokens.ts";
import type { Journal } from "./journal/journal.ts";
import { Journals } from "./journal/journals.ts";
import { choicesOf, type Options } from "./options.ts";
import { askBeforeResetTokenIsUsed } from "./people/passwords.ts";
import { placeLast } from "./placement.ts";
import { type Answered, settleAnswer } from "./request/answer.ts";
import { OUTBOX_SCHEMA } from "./sending/outbox-store.ts";
import { OutboxTable } from "./sending/outbox-table.ts";
import { reportLoginFailure } from "./sessions/login-failures.ts";
import { takeBackRefusedLogin } from "./sessions/logins.ts";
import { checkSetup, type Setup } from "./setup.ts";
import { watch } from "./watch.ts";

const SCHEMA = { user: { fields: { metadata: { type: "json", required: false, input: false } } } } as const;

/** What `authhooks()` gives: the plugin, with the functions to hand to better-auth and its other plugins. */
export interface AuthhooksPlugin<HasMetadata extends boolean = true>
  extends Pick<BetterAuthPlugin, "onRequest" | "onResponse">,
    Mails,
    Codes,
    Tokens {
  id: "authhooks";
  schema: HasMetadata extends true ? typeof SCHEMA : Record<never, never>;
  init(...context: Parameters<NonNullable<BetterAuthPlugin["init"]>>): { options: Partial<BetterAuthOptions> };

  /**
   * Sends up to `limit` (20) rows that were left in the outbox. Call it from a cron. Relays may overlap.
   *
   * @example
   * export default { fetch: auth.handler, scheduled: () => hooks.relayAll() };
   */
  relayAll: Relay["relayAll"];
}

async function finish(journal: Journal, endpoint: Answered): Promise<Response | undefined> {
  try {
    await reportUnseenKey(journal, endpoint);
    await takeBackRefusedLogin(journal, endpoint);
    await reportLoginFailure(journal, endpoint);
    return await settleAnswer(journal, endpoint);
  } finally {
    await journal.close();
    if (!journal.ledger.isOpen) await journal.setup.table?.sweep(journal.ledger.sending);
  }
}

/**
 * Puts better-auth's changes to the app's handlers, and reports those that commit. It adds the column `metadata` to
 * the user, unless it is given `metadata: false`.
 *
 * @example
 * const hooks = authhooks(createClient({ app: "shop", binding: env.WEBHOOKS }), {
 *   outbox: true,
 *   before: ["before_user_create"],
 * });
 * const auth = betterAuth({
 *   database: env.DB,
 *   emailAndPassword: { enabled: true, sendResetPassword: hooks.sendResetPassword },
 *   plugins: [hooks],
 * });
 */
export function authhooks<Custom = NoCustomEvents, HasMetadata extends boolean = true>(
  client: Client<Custom>,
  options: Options<Custom, HasMetadata> = {},
): AuthhooksPlugin<NoInfer<HasMetadata>> {
  if (typeof client?.operation !== "function") throw new TypeError("authhooks: give it the result of createClient().");
  const choices = choicesOf(options);
  const { outbox } = options as unknown as Options<NoCustomEvents>;
  const untyped = client as unknown as Client;
  const d1Outbox = typeof outbox === "object" ? outbox : undefined;
  const journals = new Journals();
  const current = (): Promise<Journal> => journals.current();
  // Ahead of the endpoint, since the organization plugin works on a copy of the context.
  const opening = createAuthMiddleware(async ({ context, path }) => {
    const journal = await journals.open(context);
    if (path === "/reset-password") askBeforeResetTokenIsUsed(journal, context);
  });
  const finishing = createAuthMiddleware((endpoint) => finish(journals.of(endpoint.context), endpoint));

  function setUp(auth: AuthContext): Setup {
    const table = outbox === true ? new OutboxTable(auth, untyped) : undefined;
    const setup = { ...choices, auth, client: untyped, table, d1Outbox };
    checkSetup(setup);
    journals.add(setup);
    return setup;
  }

  return {
    id: "authhooks",
    schema: { ...(choices.hasMetadata && SCHEMA), ...(outbox === true && OUTBOX_SCHEMA) } as never,
    ...createMails(current),
    ...createCodes(current),
    ...createTokens(current),

    async relayAll(limits) {
      const relay = outbox === true ? (await journals.started()).table : d1Outbox;
      if (!relay) throw new TypeError("authhooks: relayAll() needs the option outbox.");
      return relay.relayAll(limits);
    },

    init(auth) {
      const setup = setUp(auth as AuthContext);
      const databaseHooks = watch(setup, () => journals.current(setup));
      const matcher = (): boolean => true;
      const hooks = { before: [{ matcher, handler: opening }], after: [{ matcher, handler: finishing }] };
      return { options: { databaseHooks, plugins: placeLast(setup.auth, hooks) } };
    },

    async onRequest(_, context) {
      journals.of(context);
    },

    /** better-auth skips `finish` when an endpoint throws anything but an `APIError`. */
    async onResponse(_, context) {
      await journals.of(context).close();
    },
  };
}
