import { MAX_TIMER_MS } from "../client/calls.ts";
import type { Outbox } from "../client.ts";

const GROUPS = ["user_deletes", "login_failures", "factors", "organizations", "api_keys"] as const;

const ORGANIZATION_TYPES = [
  "before_organization_create",
  "before_organization_update",
  "before_organization_delete",
  "before_member_create",
  "before_member_update",
  "before_member_delete",
  "before_invitation_create",
  "before_invitation_update",
] as const;

const ASKED_TYPES = [
  "before_user_create",
  "before_user_update",
  "before_password_update",
  "before_identity_create",
  "before_identity_update",
  "before_identity_delete",
  "before_session_create",
  "before_session_delete",
  "before_token_create",
  ...ORGANIZATION_TYPES,
] as const;

export type Group = (typeof GROUPS)[number];
export type AskedType = (typeof ASKED_TYPES)[number];

export interface Statement {
  all(): Promise<unknown>;
}

export interface Options<Custom, HasMetadata extends boolean = boolean> {
  /** More kinds of events to raise: `"all"`, or some of the groups. None by default. */
  include?: "all" | readonly Group[];
  /** The BEFORE events to raise: all by default, none with `false`, or those listed. AFTER events are not affected. */
  before?: boolean | readonly AskedType[];
  /**
   * Keeps events in your database until the service has them. `true` adds the table `authhooksOutbox` to
   * better-auth's schema. The result of `createOutbox` uses that outbox's table on D1.
   */
  outbox?: boolean | Outbox<Statement, Custom>;
  /** More of the user's fields to put in events, such as `role` or your own `additionalFields`. */
  userFields?: readonly string[];
  /**
   * `false` leaves out the column `user.metadata`. Without an outbox, the plugin then needs no migration. Events show
   * empty metadata, and a handler that sets some fails the operation.
   */
  metadata?: HasMetadata;
  /**
   * How long handlers may keep one database transaction waiting, in all. 3,000 unless given, which is within Prisma's
   * default limit of 5 s for a transaction.
   */
  timeoutInTransactionMs?: number;
}

/** The options that say which events there are, checked and with their defaults. */
export interface Choices {
  groups: ReadonlySet<Group>;
  asked: ReadonlySet<AskedType>;
  userFields: readonly string[];
  hasMetadata: boolean;
  timeoutInTransactionMs: number;
}

function listed<Name extends string>(option: string, given: unknown, known: readonly Name[], or: string): Set<Name> {
  if (!Array.isArray(given)) throw new TypeError(`authhooks: ${option} must be ${or} or a list.`);
  for (const name of given) {
    if (!known.includes(name)) throw new TypeError(`authhooks: ${option}: "${name}" is none of ${known.join(", ")}.`);
  }
  return new Set(given);
}

export function choicesOf<Custom>(options: Options<Custom>): Choices {
  const { include = [], before = true, userFields = [], outbox, metadata = true } = options;
  const { timeoutInTransactionMs = 3000 } = options;
  const groups = listed("include", include === "all" ? GROUPS : include, GROUPS, '"all"');
  const asked = listed("before", before === true ? ASKED_TYPES : before === false ? [] : before, ASKED_TYPES, "false");
  const idle = before !== true && !groups.has("organizations") && ORGANIZATION_TYPES.find((type) => asked.has(type));
  if (idle) throw new TypeError(`authhooks: before: "${idle}" is raised only if include has "organizations".`);
  if (outbox && outbox !== true && typeof outbox.statement !== "function") {
    throw new TypeError("authhooks: outbox must be true, or the result of createOutbox().");
  }
  if (typeof metadata !== "boolean") throw new TypeError("authhooks: metadata must be true or false.");
  const isTimeout = typeof timeoutInTransactionMs === "number" && timeoutInTransactionMs > 0;
  if (!isTimeout || timeoutInTransactionMs > MAX_TIMER_MS) {
    throw new TypeError("authhooks: timeoutInTransactionMs must be a positive number of milliseconds.");
  }
  return { groups, asked, userFields, hasMetadata: metadata, timeoutInTransactionMs };
}
