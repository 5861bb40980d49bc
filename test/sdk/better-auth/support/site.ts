/** Real better-auth, bound to the service, with one BEFORE handler and one that subscribes to all the rest. */
import { apiKey } from "@better-auth/api-key";
import { passkey } from "@better-auth/passkey";
import { betterAuth } from "better-auth";
import { getMigrations } from "better-auth/db/migration";
import {
  admin,
  anonymous,
  genericOAuth,
  jwt,
  magicLink,
  organization,
  phoneNumber,
  twoFactor,
  username,
} from "better-auth/plugins";
import { expect } from "vitest";
import { authhooks } from "../../../../src/sdk/better-auth.ts";
import { createClient } from "../../../../src/sdk/client.ts";
import { allow, receiver } from "../../../support/receiver.ts";
import { eventually } from "../../../support/wait.ts";

export const PASSWORD = "correct horse battery";
export const OAUTH_TOKENS = { accessToken: "oauth-access-token", refreshToken: "oauth-refresh-token" };
export const ORIGIN = "https://shop.test";
const MAILS = ["EmailVerificationRequested", "PasswordResetRequested", "MagicLinkRequested", "OneTimeCodeRequested"];

export const newEmail = () => `${crypto.randomUUID()}@shop.test`;
export const typesOf = (events) => events.map(({ type }) => type);
export const payloadOf = (events, wanted) => events.find(({ type }) => type === wanted)?.payload;
/** A reply for the BEFORE events of one type only. */
export const on = (type, reply) => ({ ...reply, when: `"type":"${type}"` });

/** scrypt would take most of the tests' time. */
const quickPasswords = {
  hash: async (password) => `${crypto.randomUUID()}:${btoa(password)}`,
  verify: async ({ hash, password }) => hash.endsWith(`:${btoa(password)}`),
};

/** A provider that needs no network: the code is the address of the person who signed in. */
const provider = () =>
  genericOAuth({
    config: [
      {
        providerId: "forge",
        clientId: "shop",
        authorizationUrl: "https://forge.test/authorize",
        tokenUrl: "https://forge.test/token",
        getToken: async ({ code }) => ({ ...OAUTH_TOKENS, raw: { code } }),
        getUserInfo: async ({ raw }) => ({
          id: `forge-${raw.code}`,
          email: raw.code,
          name: "Ada",
          emailVerified: true,
        }),
      },
    ],
  });

/**
 * `host` has the `database`, `sql(statement)`, `createApp(document)`, and `call(method, call)` for the service's two
 * calls. It may say that it `hasTransactions`, and what the `longest` texts are that its columns take.
 * `configure(hooks)` gives more better-auth options; `pluginOptions(client)` those of the plugin.
 */
export async function openSiteOn(host, { configure, pluginOptions, config, clientOptions } = {}) {
  const gate = await receiver(allow());
  const sink = await receiver();
  const app = await host.createApp({
    handlers: [
      { id: "gate", url: gate.url, events: ["before_*"] },
      { id: "sink", url: sink.url, events: ["*", ...MAILS] },
    ],
    ...config,
  });
  const { sql, hasTransactions = false, longest = { name: 300_000, text: 300_000 } } = host;
  const site = { app, gate, sink, sql, hasTransactions, longest, calls: [], log: [], down: new Set() };
  const pass = (method) => async (call) => {
    if (site.down.has(method)) throw Object.assign(new Error("connect ECONNREFUSED"), { code: "ECONNREFUSED" });
    await site.delay?.(method);
    const result = await host.call(method, call);
    if (method === "after") expect(result.error).toBeUndefined();
    // Two relays may send one row. The service stores it once.
    const isRepeat = method === "after" && site.calls.some((other) => other.idempotency_key === call.idempotency_key);
    if (!isRepeat) site.calls.push({ method, ...call });
    return result;
  };
  const client = createClient({
    app: app.id,
    binding: { before: pass("before"), after: pass("after") },
    ...clientOptions,
  });
  const options = pluginOptions?.(client);
  // A busy machine must not fail a test by the default limit.
  const hooks = authhooks(client, { timeoutInTransactionMs: 60_000, ...options });
  site.hooks = hooks;
  const { plugins = [], emailAndPassword, ...more } = configure?.(hooks) ?? {};
  site.auth = betterAuth({
    baseURL: ORIGIN,
    secret: "a-test-secret-of-more-than-32-characters",
    database: host.database,
    logger: { log: (_, message) => site.log.push(String(message)) },
    emailAndPassword: {
      enabled: true,
      password: quickPasswords,
      sendResetPassword: hooks.sendResetPassword,
      ...emailAndPassword,
    },
    plugins: [hooks, provider(), magicLink({ sendMagicLink: hooks.sendMagicLink }), ...plugins],
    ...more,
  });

  /** What `action` gave, with the BEFORE events it raised and the events of its `after()` call, of which it may make one unless told. */
  site.watch = async (action, { calls: most = 1 } = {}) => {
    const start = site.calls.length;
    const result = await action();
    // No answer waits for events that are in the outbox.
    if (options?.outbox === true && !site.down.has("after") && !site.delay && !site.isOutboxBroken)
      await site.relayed();
    const calls = site.calls.slice(start);
    const [after, ...others] = calls.filter(({ method }) => method === "after");
    expect(others.slice(most - 1), "further after() calls").toEqual([]);
    const asked = calls.filter(({ method }) => method === "before");
    return { ...result, asked, events: after?.events ?? [], context: after?.context };
  };
  site.relayed = () =>
    eventually(async () => (await site.rows("authhooksOutbox", "app", app.id)).every(({ setAside }) => setAside));
  site.sent = () => site.calls.flatMap(({ events = [] }) => events);
  site.rows = async (model, field, value) =>
    (await site.auth.$context).adapter.findMany({ model, where: [{ field, value }] });
  site.update = async (model, id, update) =>
    sql(`UPDATE "${model}" SET ${update.replace(/^\w+/, '"$&"')} WHERE id = '${id}'`);
  site.browser = () => browser(site);
  site.signUp = async (fields) => {
    const person = site.browser();
    person.email = fields?.email ?? newEmail();
    const account = { email: person.email, password: PASSWORD, name: "Ada", ...fields };
    person.signUp = await person.visit("/sign-up/email", account);
    person.id = person.signUp.body?.user?.id;
    return person;
  };
  return site;
}

function browser(site) {
  const cookies = new Map();
  const person = {
    cookie: () => [...cookies].map(([name, value]) => `${name}=${value}`).join("; "),
    /** A GET, or with a body a POST. */
    async request(path, body, headers) {
      const request = new Request(path.startsWith("/") ? `${ORIGIN}/api/auth${path}` : path, {
        method: body ? "POST" : "GET",
        headers: { origin: ORIGIN, "content-type": "application/json", cookie: person.cookie(), ...headers },
        body: body && JSON.stringify(body),
      });
      const response = await site.auth.handler(request);
      for (const line of response.headers.getSetCookie()) cookies.set(.../^([^=]+)=([^;]*)/.exec(line).slice(1));
      const text = await response.text();
      const location = response.headers.has("location") ? new URL(response.headers.get("location"), ORIGIN) : undefined;
      return {
        status: response.status,
        body: text ? JSON.parse(text) : undefined,
        location,
        headers: response.headers,
      };
    },
    visit: (...request) => site.watch(() => person.request(...request)),
    signIn: (email, password = PASSWORD) => person.visit("/sign-in/email", { email, password }),
    session: async () => (await person.request("/get-session")).body,
    /** Starts at `path`, goes to the provider as `email`, and comes back. */
    async throughProvider(path, email, limits) {
      const { body } = await person.request(path, { provider: "forge", callbackURL: "/home" });
      const state = new URL(body.url).searchParams.get("state");
      return site.watch(() => person.request(`/callback/forge?${new URLSearchParams({ code: email, state })}`), limits);
    },
  };
  return person;
}

/** One schema for every test, with all the plugins that any of them uses. */
export function schemaOptions(...more) {
  const hooks = authhooks(createClient({ app: "none", binding: {} }), { outbox: true });
  return {
    user: { additionalFields: { team: { type: "string", required: false }, pin: { type: "string", required: false } } },
    plugins: [
      hooks,
      admin(),
      twoFactor(),
      organization({ teams: { enabled: true } }),
      anonymous(),
      username(),
      phoneNumber(),
      jwt(),
      passkey(),
      apiKey(),
      ...more,
    ],
  };
}

/** better-auth's own migration. */
export async function migrate(database, options = schemaOptions()) {
  await (await getMigrations({ ...options, database })).runMigrations();
}
