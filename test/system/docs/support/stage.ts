/**
 * Where a block runs: as a Worker of its own, bound to the service, with the app "shop" and an empty D1 database.
 *
 * A scenario is `{run(stage)}`, with any of `driver` (the source of a Worker that imports a block which is none),
 * `flags` (compatibility flags) and `isService` (the block is the service's own Worker). A block that is a
 * test itself has `assertsOnNode` instead.
 */
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { expect } from "vitest";
import { ADMIN_TOKEN, KEY_OF_32_BYTES, startInstalledService, write } from "../../../support/installed.ts";
import { eventually } from "../../../support/wait.ts";

export const SHOP = "https://shop.test";
export const WEBHOOK_SECRET = `whsec_${KEY_OF_32_BYTES}`;

/** As `wrangler types` would declare the bindings below. */
export const ENV_TYPES = `declare namespace Cloudflare {
  interface Env { WEBHOOKS: Service; DB: D1Database; WEBHOOK_SECRET: string; OUTBOX_KEY: string }
}
interface Env extends Cloudflare.Env {}
`;

function workerFor(main, flags = []) {
  const config = {
    name: "snippet",
    main,
    compatibility_date: "2026-08-15",
    compatibility_flags: flags,
    services: [{ binding: "WEBHOOKS", service: "authhooks", entrypoint: "Webhooks" }],
    d1_databases: [{ binding: "DB", database_name: "shop", database_id: "shop" }],
    vars: { WEBHOOK_SECRET, OUTBOX_KEY: KEY_OF_32_BYTES, BETTER_AUTH_URL: SHOP, BETTER_AUTH_SECRET: KEY_OF_32_BYTES },
  };
  return { config };
}

/** An HTTP server on loopback, for a function from a request's `{headers, body}` to a `Response`. */
async function serve(answer, onFinished) {
  const server = createServer(async (request, response) => {
    const reply = await answer({ headers: request.headers, body: await buffer(request) }).catch(() => undefined);
    response.writeHead(reply?.status ?? 500).end(await reply?.text());
  }).listen(0, "127.0.0.1");
  onFinished(() => server.close().closeAllConnections());
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}/hook`;
}

export async function openStage(project, page, { file, code }, { driver, flags, isService }, onFinished) {
  const main = join(project, "pages", page, driver ? `${file}.driver.js` : file);
  if (driver) {
    expect(driver, "the driver imports the block").toContain(`"./${file}"`);
    write(join(project, "pages", page), { [`${file}.driver.js`]: driver });
  }
  const options = isService ? { source: code } : { others: [workerFor(main, flags)] };
  const { harness, url } = await startInstalledService(project, options);
  onFinished(() => harness.close());
  const worker = harness.getWorker(isService ? undefined : "snippet");
  const { DB } = await worker.getEnv();
  let wasCalled = Boolean(isService);

  async function call(path, init) {
    wasCalled = true;
    return worker.fetch(new URL(path, SHOP).href, { redirect: "manual", ...init });
  }

  async function api(method, path, body) {
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    const response = await fetch(`${url}/v1/apps/shop${path}`, { method, headers, body: body && JSON.stringify(body) });
    return { status: response.status, body: response.status === 204 ? undefined : await response.json() };
  }

  async function addHandler(id, events, answer) {
    const handler = { url: await serve(answer, onFinished), events, secret: WEBHOOK_SECRET };
    expect(await api("PUT", `/handlers/${id}`, handler)).toMatchObject({ status: 200 });
  }

  // The limit is generous because the machine may be busy, and no scenario is about timeouts.
  expect(await api("PUT", "", { before: { timeout_seconds: 10, total_timeout_seconds: 60 } })).toMatchObject({
    status: 200,
  });
  return {
    api,
    url,
    DB,
    wasCalled: () => wasCalled,
    logs: () => harness.getLogs().map(({ message }) => message),
    cron: () => worker.scheduled({ cron: "* * * * *" }),
    sql: async (statement) => (await DB.prepare(statement).all()).results,

    /** A request to the block: a GET, or with a body a POST. */
    async request(path, body, cookie = "") {
      const headers = { cookie, origin: SHOP, "content-type": "application/json" };
      const response = await call(path, { method: body ? "POST" : "GET", headers, body: body && JSON.stringify(body) });
      const text = await response.text();
      return {
        status: response.status,
        location: response.headers.get("location"),
        cookie: response.headers.get("set-cookie")?.split(";")[0],
        body: /^[[{]/.test(text) ? JSON.parse(text) : text,
      };
    },

    /** Makes the block a handler of these events. */
    subscribe: (events) =>
      addHandler("snippet", events, ({ headers: { host: _, connection: __, ...headers }, body }) =>
        call("/hook", { method: "POST", headers, body }),
      ),

    /** Adds a handler that allows with `mutations`, or denies once `denial` is set. `got(type)` waits for an event. */
    async handler(events, mutations) {
      const received = [];
      const handler = {
        received,
        got: (wanted) => eventually(() => received.find(({ type }) => type === wanted), wanted),
      };
      await addHandler("test", events, async ({ body }) => {
        received.push(JSON.parse(body));
        return Response.json(
          handler.denial ? { is_allowed: false, reason: handler.denial } : { is_allowed: true, mutations },
        );
      });
      return handler;
    },
  };
}
