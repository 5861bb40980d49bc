/** better-auth on D1, in the service's own workerd. */
import { env, exports } from "cloudflare:workers";
import { afterAll } from "vitest";
import { createApp } from "../../../support/service.ts";
import { eventually } from "../../../support/wait.ts";
import { migrate, openSiteOn } from "./site.ts";

await migrate(env.AUTH_DB);

const host = {
  database: env.AUTH_DB,
  sql: (statement) => env.AUTH_DB.prepare(statement).run(),
  createApp,
  call: (method, call) => exports.Webhooks[method](call),
};

const opened = [];

export async function openSite(options) {
  opened.push(await openSiteOn(host, options));
  return opened.at(-1);
}

// A delivery that starts while the file's runner closes fails the run.
afterAll(async () => {
  for (const { app } of opened.slice(-3)) {
    await eventually(async () => !(await app.api("GET", "/stats")).body.backlog?.open_deliveries, "no backlog");
  }
});

export async function rows(table, column, value) {
  return (await env.AUTH_DB.prepare(`SELECT * FROM "${table}" WHERE "${column}" = ?`).bind(value).all()).results;
}
