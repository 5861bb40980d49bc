/** A small auth service. A denial throws from `before()`, and Hono answers with its 403. */
import {
  type Client,
  createClient,
  createOutbox,
  type Operation,
  WebhookError,
  type WebhooksBinding,
} from "authhooks/client";
import { type Context, Hono } from "hono";
import { hashPassword, hashToken, isRightPassword, newToken } from "./credentials.ts";
import { readCredentials, readToken, refusal } from "./requests.ts";
import * as store from "./store.ts";

interface Env {
  DB: D1Database;
  WEBHOOKS: WebhooksBinding;
}

type Call = Context<{ Bindings: Env }>;

const SESSION_SECONDS = 7 * 86_400;

/** The timeout is a little above the 10 s that the app gives its BEFORE handlers. */
function hooks(env: Env): Client {
  return createClient({ app: "demo", binding: env.WEBHOOKS, timeoutMs: 12_000 });
}

/** The app's rules read the IP address and the country from an operation's context. */
function contextOf(c: Call): { request_id: string; ip_address?: string; geo_location_code?: string } {
  const geo_location_code = c.req.raw.cf?.country as string | undefined;
  return { request_id: crypto.randomUUID(), ip_address: c.req.header("cf-connecting-ip"), geo_location_code };
}

/** The changes and their events commit together or not at all. */
async function commit(c: Call, operation: Operation, changes: D1PreparedStatement[]): Promise<void> {
  const outbox = createOutbox(hooks(c.env), c.env.DB);
  await c.env.DB.batch([...changes, await outbox.statement(operation)]);
  c.executionCtx.waitUntil(outbox.relay(operation));
}

async function newSession(db: D1Database, user: store.User) {
  const token = newToken();
  const session = { id: crypto.randomUUID(), expires_at: Math.floor(Date.now() / 1000) + SESSION_SECONDS };
  return { token, session, insert: store.insertSession(db, user, session, await hashToken(token)) };
}

async function authenticate(c: Call): Promise<store.Account & { session: store.Session }> {
  const found = await store.findByToken(c.env.DB, readToken(c.req));
  if (!found) throw refusal(401, "Send a session's token as Authorization: Bearer.");
  return found;
}

const app = new Hono<{ Bindings: Env }>();

app.post("/signup", async (c) => {
  const { email, password } = await readCredentials(c.req);
  const draft = { id: crypto.randomUUID(), metadata: {}, verify_info: {}, is_verified: false, is_disabled: false };
  const identity: store.Identity = { id: crypto.randomUUID(), type: "password", claims: { email } };
  const { token, session, insert } = await newSession(c.env.DB, draft);

  const operation = hooks(c.env).operation(contextOf(c));
  await operation.before("before_user_create", { user: draft, identities: [identity] });
  const { user } = await operation.before("before_session_create", {
    reason: "signup",
    user: draft,
    identity,
    session,
  });
  try {
    await commit(c, operation, [store.insertUser(c.env.DB, { user, identity }, await hashPassword(password)), insert]);
  } catch (error) {
    throw String(error).includes("users.email") ? refusal(409, "This email is taken.") : error;
  }
  return c.json({ user, token }, 201);
});

app.post("/login", async (c) => {
  const { email, password } = await readCredentials(c.req);
  const found = await store.findByEmail(c.env.DB, email);
  if (!(await isRightPassword(password, found?.hash)) || !found) throw refusal(401, "Wrong email or password.");
  if (found.user.is_disabled) throw refusal(403, "This account is disabled.");
  const { token, session, insert } = await newSession(c.env.DB, found.user);

  const operation = hooks(c.env).operation(contextOf(c));
  const payload = { reason: "login", user: found.user, identity: found.identity, session } as const;
  const { user } = await operation.before("before_session_create", payload);
  await commit(c, operation, [...store.saveMutations(c.env.DB, user, operation.mutations), insert]);
  return c.json({ user, token });
});

app.post("/logout", async (c) => {
  const { user, identity, session } = await authenticate(c);

  const context = { request_id: crypto.randomUUID(), user_id: user.id, identity_id: identity.id };
  let operation = hooks(c.env).operation(context);
  const payload = { reason: "logout", user, identity, session } as const;
  try {
    await operation.before("before_session_delete", payload);
  } catch (error) {
    // Only a denial keeps a session alive. An outage or a broken handler must not.
    if (!(error instanceof WebhookError) || error.denials.length > 0) throw error;
    console.error(`Signing out unchecked. ${error.message}`);
    operation = hooks(c.env).operation(context);
    operation.add({ type: "after_session_delete", payload });
  }
  const mutations = store.saveMutations(c.env.DB, user, operation.mutations);
  await commit(c, operation, [...mutations, store.deleteSession(c.env.DB, session)]);
  return c.body(null, 204);
});

app.get("/me", async (c) => {
  const account = await authenticate(c);
  if (account.user.is_disabled) throw refusal(403, "This account is disabled.");
  return c.json(account);
});

export default {
  fetch: app.fetch,
  async scheduled(_controller: ScheduledController, env: Env): Promise<void> {
    await createOutbox(hooks(env), env.DB).relayAll();
  },
} satisfies ExportedHandler<Env>;
