/** Only compiled, by test/system/sdk-types.test.ts. A line under `@ts-expect-error` must not compile. */
import { createClient, createOutbox } from "authhooks/client";
import { allow, deny, mutate, verify, verifyWebhook } from "authhooks/receiver";
import { Hono } from "hono";
import { expectTypeOf } from "vitest";

interface Member {
  id: string;
  email: string;
  is_verified: false;
  metadata: { plan: string };
}

interface Custom {
  before_login: { login_id: string };
  "org.created": { name: string };
}

declare const member: Member;
declare const env: { WEBHOOKS: Service; DB: D1Database };
declare const request: Request;
const entity = { id: "1" };

const hooks = createClient({ app: "shop", binding: env.WEBHOOKS });
const operation = hooks.operation({ request_id: "r", ip: "::1" });
// @ts-expect-error A url needs a key.
createClient({ app: "shop", url: "https://authhooks.test" });

const { user } = await operation.before("before_user_create", { user: member, identities: [{ id: "i", more: 1 }] });
expectTypeOf(user.email).toEqualTypeOf<string>();
expectTypeOf(user.is_verified).toEqualTypeOf<boolean>();
expectTypeOf(user.metadata.plan).toEqualTypeOf<unknown>();
expectTypeOf(user.is_disabled).toEqualTypeOf<boolean | undefined>();

const update = await operation.before("before_user_update", { reason: "verification", user: member });
expectTypeOf(update.user).toEqualTypeOf<Member>();
expectTypeOf(update.is_verified).toEqualTypeOf<boolean | undefined>();
expectTypeOf(await operation.commit(async () => 1)).toEqualTypeOf<number>();

await hooks.after({ events: [{ type: "user_sync", payload: { user: { id: "u", more: 1 }, more: 1 } }] });
await hooks.after(operation.afterCall());
// @ts-expect-error An AFTER type.
operation.before("after_user_create", { user: member, identities: [] });
// @ts-expect-error A user needs an id.
operation.before("before_user_create", { user: {}, identities: [] });
// @ts-expect-error The client asks for the session, though the service does without.
operation.before("before_session_create", { reason: "login", user: member, identity: entity });
// @ts-expect-error No such reason.
hooks.before({ type: "before_password_update", payload: { reason: "forgot", user: member } });
// @ts-expect-error A BEFORE type.
operation.add({ type: "before_user_create", payload: { user: member, identities: [] } });
// @ts-expect-error Another event's payload.
operation.add({ type: "PasswordResetRequested", payload: { identity_id: "i", verification_token: "t" } });
operation.add({ type: "PasswordResetRequested", payload: { identity_id: "i", reset_token: "t" } });
operation.add({ type: "PasswordResetRequested", payload: { identity_id: "i", reset_token: "t", reset_url: "u" } });
// @ts-expect-error A link is text.
operation.add({ type: "PasswordResetRequested", payload: { identity_id: "i", reset_token: "t", reset_url: 1 } });
// @ts-expect-error Not declared on this client.
operation.add({ type: "org.created", payload: { name: "o" } });

const custom = createClient<Custom>({ app: "shop", url: "https://authhooks.test", key: "k", fetch });
const login = custom.operation();
expectTypeOf((await login.before("before_login", { login_id: "ada" })).login_id).toEqualTypeOf<string>();
login.add({ type: "org.created", payload: { name: "o" } });
// @ts-expect-error A custom payload is checked too.
login.add({ type: "org.created", payload: { name: 1 } });
expectTypeOf(await createOutbox(custom, env.DB).statement(login)).toEqualTypeOf<D1PreparedStatement>();

const event = await verify<Custom>(request, ["secret", undefined]);
allow(event);
if (event.type === "org.created") expectTypeOf(event.payload.name).toEqualTypeOf<string>();
if (event.type === "after_session_delete") expectTypeOf(event.payload.session?.id).toEqualTypeOf<string | undefined>();
if (event.type === "before_login") deny(event, "No.");
if (event.type === "before_user_create") {
  expectTypeOf(event.payload.user.email).toEqualTypeOf<string | undefined>();
  expectTypeOf(event.payload.user.anything).toEqualTypeOf<unknown>();
  // @ts-expect-error Not a mutable field.
  mutate(event, { email: "x" });
}
// @ts-expect-error An AFTER event cannot be denied.
if (event.type === "user_sync") deny(event, "Too late.");

new Hono<{ Bindings: typeof env }>().post("/", verifyWebhook("secret"), (c) => {
  expectTypeOf(c.env.DB).toEqualTypeOf<D1Database>();
  if (c.var.event.type === "MagicLinkRequested") expectTypeOf(c.var.event.payload.magic_link_url).toBeString();
  return allow(c.var.event);
});
