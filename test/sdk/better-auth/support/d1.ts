/** better-auth on D1, in the service's own workerd. */
import { env, exports } from "cloudflare:workers";
import { createApp } from "../../../support/service.ts";
import { migrate, openSiteOn } from "./site.ts";

await migrate(env.AUTH_DB);

const host = {
  database: env.AUTH_DB,
  sql: (statement) => env.AUTH_DB.prepare(statement).run(),
  createApp,
  call: (method, call) => exports.Webhooks[method](call),
};

export const openSite = (options) => openSiteOn(host, options);

export async function rows(table, column, value) {
  return (await env.AUTH_DB.prepare(`SELECT * FROM "${table}" WHERE "${column}" = ?`).bind(value).all()).results;
}
