import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { allPages, DATABASES, runCron } from "../../support/archive.ts";
import { advance } from "../../support/platform/clock.ts";
import { receiver } from "../../support/receiver.ts";
import { createApp, FAST_RETRY } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";

export const DAY_MS = 86_400_000;
export const down = () => Promise.reject(new Error("injected: D1 is down"));
export const reset = (token = "t0ken") => ({
  type: "PasswordResetRequested",
  payload: { identity_id: "identity-1", reset_token: token },
});

/** An app whose handler `crm` takes sign-ups and resets. */
export async function appWith(settings = {}, handler = {}, ...replies) {
  const hook = await receiver(...replies);
  const handlers = [{ id: "crm", url: hook.url, events: ["after_*", "PasswordResetRequested"], ...handler }];
  const app = await createApp({ handlers, retry: FAST_RETRY, ...settings });
  return Object.assign(app, {
    hook,
    configure: async (changes) => app.api("PUT", "", { ...(await app.api("GET", "")).body, ...changes }),
    enable: (enabled) => app.api("PATCH", "/handlers/crm", { enabled }),
    storage: async () => (await app.api("GET", "/stats")).body.storage,
    seqs: async (query = "") => (await allPages(app, query)).flat().map(({ seq }) => seq),
    inObject: (query) => runInDurableObject(app.stub(), (_, { storage }) => storage.sql.exec(query).toArray()),
    /** Sends an event, and waits until it is delivered and the object has let it go. */
    async archived(event, rest) {
      const sent = await app.publish(event, rest);
      await app.settled(sent.id);
      await eventually(async () => {
        await app.list("order=desc&limit=1");
        return (await app.inObject(`SELECT 1 FROM events WHERE seq = ${sent.seq}`)).length === 0;
      });
      return sent;
    },
    /** Moves the clock on in steps, so that the alarm's waits pass. */
    hurry: (check) => eventually(async () => (await check()) || void (await advance(5000, app)), String(check), 5000),
  });
}

export async function cronUntil(check) {
  await runCron();
  await eventually(check, String(check), 8000);
}

/** One column of an app's rows in a database, in `seq` order. */
export async function column(database, firstKey, name = `key - ${firstKey}`) {
  const query = `SELECT ${name} AS value FROM events WHERE key BETWEEN ${firstKey} AND ${firstKey} + (1 << 42) - 1`;
  return (await env[database].prepare(query).all()).results.map(({ value }) => value);
}

/** Sizes count every app's events, so a test of them starts with none. */
export async function emptyDatabases() {
  for (const name of DATABASES) {
    const tables = ["events", "event_tags", "attempts", "decisions", "departure", "apps"];
    await env[name].batch(tables.map((table) => env[name].prepare(`DELETE FROM ${table}`)));
  }
}
