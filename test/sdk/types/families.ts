/** Only compiled, like usage.ts: documented fields, the later families, own declarations and integer ids. */
import { type Blocking, type Client, createClient, createOutbox, type NonBlocking } from "authhooks/client";
import { addClaims, allow, createReceiver, deny, mutate, verify, type WebhookEvent } from "authhooks/receiver";
import { createTestClient, signedRequest } from "authhooks/testing";
import { expectTypeOf } from "vitest";

interface Invoice {
  note: string;
  total: number;
}

interface Custom {
  "invoice.sending": Blocking<{ invoice: Invoice }, "invoice.note">;
  "export.starting": Blocking<{ rows: number }>;
  before_renewal: NonBlocking<{ days_left: number }>;
  /** Declared by the app before a type of this name was built in. */
  "user.pre_create": { name: string };
}

declare const env: { WEBHOOKS: Service; DB: D1Database };
declare const request: Request;
const options = { app: "shop", binding: env.WEBHOOKS };
const user = { id: "u", roles: [] };
type Text = string | null | undefined;

export const { fetch } = createReceiver({
  secret: "secret",
  on: {
    before_user_create(event) {
      expectTypeOf(event.context.req?.path).toEqualTypeOf<Text>();
      expectTypeOf(event.context.ip_address).toEqualTypeOf<Text>();
      expectTypeOf(event.payload.identities[0]?.claims?.email).toEqualTypeOf<string | undefined>();
      // @ts-expect-error This type takes no demands.
      allow(event, { constraints: { amr: ["mfa"] } });
      // @ts-expect-error This type has no claims.
      addClaims(event, {});
      return mutate(event, { is_manually_verified: true });
    },
    after_user_update: ({ payload }) => expectTypeOf(payload.profile?.name).toEqualTypeOf<Text>(),
    after_session_create: ({ payload }) => expectTypeOf(payload.session?.ip_address).toEqualTypeOf<Text>(),
    user_sync: ({ payload }) => expectTypeOf(payload.user.is_deleted).toEqualTypeOf<boolean | undefined>(),
    PasswordResetRequested: ({ payload }) => expectTypeOf(payload.email).toEqualTypeOf<string | undefined>(),
    OneTimeCodeRequested: ({ payload }) => expectTypeOf(payload.one_time_code).toBeString(),
    after_member_delete: ({ payload }) => expectTypeOf(payload.member.role).toEqualTypeOf<string | undefined>(),
    after_api_key_create: ({ payload }) => expectTypeOf(payload.api_key.id).toBeString(),
    "authhooks.handler_failing": ({ payload }) => expectTypeOf(payload.phase).toEqualTypeOf<"before" | "after">(),
    before_token_create: async (event) => addClaims(event, { plan: "pro" }),
    "oidc.jwt.pre_create": (event) => mutate(event, { jwt: { payload: event.payload.jwt.payload } }),
    "user.pre_create": (event) => mutate(event, { user: { roles: ["buyer"] } }),
    // @ts-expect-error Authgear's types do not take the native user's fields.
    "user.profile.pre_update": (event) => mutate(event, { is_disabled: true }),
    // @ts-expect-error Nothing of an organization is mutable.
    before_organization_create: (event) => mutate(event, { metadata: {} }),
    "authentication.pre_initialize": (event) => allow(event, { bot_protection: { mode: "always" } }),
    "authentication.post_identified": (event) => deny(event, { title: "Closed" }),
    // @ts-expect-error Too late for that demand.
    "authentication.pre_authenticated": (event) => allow(event, { bot_protection: { mode: "always" } }),
    // @ts-expect-error A blocking type needs a verdict.
    before_user_delete() {},
    // @ts-expect-error An AFTER event cannot be denied.
    "user.created": (event) => deny(event),
  },
});
// @ts-expect-error No such type.
createReceiver({ secret: "secret", on: { after_user_created() {} } });

createReceiver<Custom>({
  secret: undefined,
  on: {
    "invoice.sending": (event) => {
      // @ts-expect-error Not a mutable path.
      mutate(event, { invoice: { total: 0 } });
      return mutate(event, { invoice: { note: event.payload.invoice.note.trim() } });
    },
    "export.starting": (event) => deny(event, "No."),
    before_renewal: ({ payload }) => expectTypeOf(payload.days_left).toBeNumber(),
    "user.pre_create": ({ payload }) => expectTypeOf(payload.name).toBeString(),
  },
});

/** A test's own event still fits the helpers. */
deny({ type: "before_user_create", format: "authgear" }, "No.");
mutate({ type: "before_user_create", format: "authgear" }, { is_disabled: true });
export function refuse(event: Extract<WebhookEvent, { type: `before_${string}` }>): Response {
  return deny(event, "No.");
}

const hooks = createClient({ ...options, timeoutMs: 3000, onUnavailable: "allow" });
const token = await hooks.before({ type: "before_token_create", payload: { user, claims: { sub: "u" } } });
expectTypeOf(token.payload.claims.sub).toBeString();
expectTypeOf(token.payload.claims.plan).toBeUnknown();
expectTypeOf(token.mutations.claims).toEqualTypeOf<Record<string, unknown> | undefined>();
const created = await hooks.operation().before("user.pre_create", { user, identities: [] });
expectTypeOf(created.user.roles[0]).toEqualTypeOf<string | undefined>();
const login = await hooks.before({ type: "authentication.pre_initialize", payload: { authentication_context: {} } });
expectTypeOf(login.constraints?.amr).toEqualTypeOf<string[] | undefined>();
expectTypeOf(hooks.operation().bot_protection?.mode).toEqualTypeOf<"always" | "never" | undefined>();
hooks.operation().add({ type: "after_user_update", payload: { reason: "update_metadata", user, metadata: null } });
hooks.operation().add({ type: "after_factor_create", payload: { user, factor: { type: "totp", more: 1 } } });
// @ts-expect-error Only the service publishes alerts.
hooks.operation().add({ type: "authhooks.handler_disabled", payload: { handler: "crm" } });
// @ts-expect-error It blocks, though its name does not say so.
hooks.operation().add({ type: "user.pre_create", payload: { user, identities: [] } });

const own = createClient<Custom>(options).operation();
expectTypeOf((await own.before("invoice.sending", { invoice: { note: "", total: 1 } })).invoice.note).toBeString();
own.add({ type: "before_renewal", payload: { days_left: 3 } });
own.add({ type: "user.pre_create", payload: { name: "Ada" } });
// @ts-expect-error Declared as not blocking.
own.before("before_renewal", { days_left: 3 });

// @ts-expect-error Ids are strings unless the caller opts in.
hooks.before({ type: "before_user_delete", payload: { user: { id: 42 } } });
const numbered = createClient<object, number>(options);
const operation = numbered.operation({ user_id: 42, request_id: "r" });
expectTypeOf((await operation.before("before_user_delete", { user: { id: 42 } })).user.id).toExtend<number>();
await createOutbox(numbered, env.DB).statement(operation);
const event = await verify<object, number>(request, "secret");
if (event.type === "user_sync") expectTypeOf(event.payload.user.id).toBeNumber();
expectTypeOf((await verify(request, "secret")).context.user_id).toEqualTypeOf<string | null>();

const fake = createTestClient({ verdicts: { before_user_create: { is_allowed: false, reason: "No." } } });
expectTypeOf(fake).toExtend<Client>();
fake.verdicts.before_token_create = ({ payload }) => ({ is_allowed: true, mutations: { claims: payload.claims } });
// @ts-expect-error An AFTER type has no verdict.
fake.verdicts.user_sync = "failed";
for (const sent of fake.events) if (sent.type === "user_sync") expectTypeOf(sent.payload.user.id).toBeString();
await fetch(
  await signedRequest({ type: { name: "invoice.sending", blocking: true }, secret: "s", format: "standard" }),
);
