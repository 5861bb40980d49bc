/** Rows that one release of the SDK leaves in a caller's database are sent by the other. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { betterAuth } from "better-auth";
import { getMigrations } from "better-auth/db/migration";
import { ADMIN_TOKEN, KEY_OF_32_BYTES } from "../support/installed.ts";
import { eventually } from "../support/wait.ts";
import { TODAY } from "./releases.ts";
import { mailer, RESET, userCreated } from "./shop.ts";

const PREVIOUS = "0.2.0";
const PASSWORD = "correct horse battery";
const D1_TABLE = new URL("../../examples/auth-worker/migrations/0002_outbox.sql", import.meta.url);

async function startService(install, context) {
  const service = await install(context);
  await service.deploy(TODAY);
  await service.api("PUT", "", { handlers: [service.handler("crm", ["after_*"]), mailer(service)] });
  const url = await service.url();
  const clientOf = (sdk, key = ADMIN_TOKEN) => sdk.createClient({ app: "shop", url, key });
  return { service, clientOf };
}

function openAuth(sdk, client, database) {
  const hooks = sdk.authhooks(client, { outbox: true, before: false });
  const auth = betterAuth({
    database,
    baseURL: "https://shop.example",
    secret: KEY_OF_32_BYTES,
    emailAndPassword: { enabled: true, sendResetPassword: hooks.sendResetPassword },
    plugins: [hooks],
  });
  return { hooks, auth };
}

const typesAt = (service, handler) =>
  service
    .sentTo(handler)
    .map(({ event }) => event.type)
    .sort();

/** The service refuses the writer's key, so its rows stay. An outage would do the same, but only after retries. */
async function handOverPluginRows({ service, clientOf }, writer, reader) {
  const database = new DatabaseSync(":memory:");
  const rows = () => database.prepare("SELECT call FROM authhooksOutbox").all();
  const { auth } = openAuth(writer, clientOf(writer, "a-revoked-key"), database);
  await (await getMigrations(auth.options)).runMigrations();
  const email = "kim@shop.example";
  await auth.api.signUpEmail({ body: { email, password: PASSWORD, name: "Kim" } });
  await auth.api.requestPasswordReset({ body: { email } });
  const left = JSON.stringify(rows());

  const next = openAuth(reader, clientOf(reader), database);
  assert.equal((await next.hooks.relayAll()).setAside, 0);
  assert.deepEqual(rows(), []);
  await eventually(() => service.requests.length === 3, "the sign-up, its session and the reset arrive");
  assert.deepEqual(typesAt(service, "crm"), ["after_session_create", "after_user_create"]);
  const token = service.sentTo("mailer")[0].event.payload.reset_token;
  assert.ok(!left.includes(token), "the row was sealed");
  assert.equal((await next.auth.api.resetPassword({ body: { token, newPassword: PASSWORD } })).status, true);
}

async function handOverD1Rows({ service, clientOf }, writer, reader) {
  const database = await service.database("AUTH_DB");
  await database.prepare(readFileSync(D1_TABLE, "utf8")).run();
  const outboxOf = (sdk) => sdk.createOutbox(clientOf(sdk), database, { encryptionKey: KEY_OF_32_BYTES });
  for (const event of [userCreated("kim"), RESET]) {
    const operation = clientOf(writer).operation();
    operation.add(event);
    await (await outboxOf(writer).statement(operation)).run();
  }
  const later = "INSERT INTO authhooks_outbox (app, subject, call) VALUES ('shop', 'lee', '2.a-later-format')";
  await database.prepare(later).run();

  assert.deepEqual(await outboxOf(reader).relayAll(), { sent: 2, setAside: 1, postponed: 0 });
  await eventually(() => service.requests.length === 2, "the sign-up and the reset arrive");
  assert.equal(service.sentTo("mailer")[0].event.payload.reset_token, RESET.payload.reset_token);
  const { results } = await database.prepare("SELECT call FROM authhooks_outbox").all();
  assert.deepEqual(results, [{ call: "2.a-later-format" }], "a row in an unknown format is kept");
}

export function outboxRows(install, releases) {
  for (const [from, to] of [
    [PREVIOUS, TODAY],
    [TODAY, PREVIOUS],
  ]) {
    test(`outbox: rows written by ${from} are sent by ${to}`, async (context) => {
      const [writer, reader] = [releases[from].sdk, releases[to].sdk];
      const stage = await startService(install, context);
      await handOverD1Rows(stage, writer, reader);
      stage.service.requests = [];
      await handOverPluginRows(stage, writer, reader);
    });
  }
}
