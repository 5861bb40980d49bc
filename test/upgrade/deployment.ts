/** One installation in local workerd. Its state stays on disk while the releases that run on it change. */
import assert from "node:assert/strict";
import { globSync, mkdtempSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { basename, join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { text } from "node:stream/consumers";
import { migrate, migrationFiles, startRuntime, worker } from "../../bench/rig/runtime.ts";
import { ADMIN_TOKEN, KEY_OF_32_BYTES } from "../support/installed.ts";

const APP = "/v1/apps/shop";
export const ALL_OLD = { worker: "old", objects: "old", couriers: "old" };
export const ALL_NEW = { worker: "new", objects: "new", couriers: "new" };

/** Gives each part its release, and lets the test keep tickets back: a local queue loses its own at a restart. */
function mainModule({ worker, objects, couriers }, origin) {
  return `
    import { DurableObject } from "cloudflare:workers";
    import worker from "./${worker}.js";
    import { AppObject as App } from "./${objects}.js";
    import { AppObject as Courier } from "./${couriers}.js";
    export { Webhooks } from "./${worker}.js";
    export class AppObject extends DurableObject {
      constructor(ctx, env) {
        super(ctx, env);
        return ctx.id.name?.startsWith("courier:") ? new Courier(ctx, env) : new App(ctx, env);
      }
    }
    export default {
      ...worker,
      async queue(batch, env, ctx) {
        const body = JSON.stringify({ queue: batch.queue, ticket: batch.messages[0].body });
        const kept = await (await fetch("${origin}/ticket", { method: "POST", body })).json();
        if (!kept) await worker.queue(batch, env, ctx);
      },
    };`;
}

export class Deployment {
  /** What the handlers were sent. */
  requests = [];
  /** How each handler answers, by its id; 200 at once by default. */
  answers = {};
  keepsTicket = () => false;
  keptTickets = [];
  logs = [];
  #releases;
  #state;
  #applied = new Set();
  #runtime;
  #origin;

  #server = createServer(async (request, response) => {
    const body = await text(request);
    if (request.url === "/ticket") {
      const message = JSON.parse(body);
      const kept = this.keepsTicket(message.ticket);
      if (kept) this.keptTickets.push(message);
      return response.end(JSON.stringify(kept));
    }
    const [, handler] = request.url.split(/[/?]/);
    const event = JSON.parse(body);
    this.requests.push({ handler, url: request.url, headers: request.headers, body, event });
    (this.answers[handler] ?? (() => response.end()))(response, event);
  });

  static async create(releases, context) {
    const deployment = new Deployment();
    deployment.#releases = releases;
    deployment.#state = mkdtempSync(join(releases.folder, "state-"));
    const server = deployment.#server;
    server.keepAliveTimeout = 0;
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    deployment.#origin = `http://127.0.0.1:${server.address().port}`;
    context.after(async () => {
      await deployment.stop();
      server.close().closeAllConnections();
      if (!context.passed) context.diagnostic(deployment.logs.slice(-20).join("\n"));
    });
    return deployment;
  }

  handler(id, events, { path = "", ...fields } = {}) {
    return { id, url: `${this.#origin}/${id}${path}`, events, ...fields };
  }

  sentTo(handler) {
    return this.requests.filter((request) => request.handler === handler);
  }

  async #start(main, more) {
    const { folder, config } = this.#releases;
    const bindings = { ADMIN_TOKEN, ENCRYPTION_KEY: KEY_OF_32_BYTES, ALLOW_LOOPBACK_HANDLERS: "true" };
    const modules = [main, join(folder, "old.js"), join(folder, "new.js")].map((path) => ({ type: "ESModule", path }));
    this.#runtime = startRuntime({
      workers: [worker("authhooks", config, main, { bindings, modules, ...more })],
      resourcePersistencePath: this.#state,
      handleStructuredLogs: ({ message }) => this.logs.push(message),
    });
    await this.#runtime.ready;
  }

  /** As in a real deploy, D1 is migrated before any new code runs. */
  async #migrate(release, main) {
    const files = migrationFiles(this.#releases.migrations[release]).filter(
      (file) => !this.#applied.has(basename(file)),
    );
    if (files.length === 0) return;
    writeFileSync(main, "export default {};");
    await this.#start(main, { durableObjects: {}, queueConsumers: {} });
    await migrate(await this.#runtime.getD1Database("DB", "authhooks"), files);
    await this.stop();
    for (const file of files) this.#applied.add(basename(file));
  }

  async deploy(mix) {
    await this.stop();
    const main = `${this.#state}.js`;
    await this.#migrate(Object.values(mix).includes("new") ? "new" : "old", main);
    writeFileSync(main, mainModule(mix, this.#origin));
    await this.#start(main);
  }

  /** Ends workerd at once, in mid-work. */
  async stop() {
    await this.#runtime?.dispose();
    this.#runtime = undefined;
  }

  /** Puts kept tickets back, each into the queue that it came from. */
  async enqueue(messages) {
    for (const { queue, ticket } of messages) {
      const binding = queue.replace("authhooks-", "").replace("-", "_").toUpperCase();
      await (await this.#runtime.getQueueProducer(binding, "authhooks")).send(ticket);
    }
  }

  /** Reads the one app's object from disk. Call it while workerd is stopped. */
  queryObject(query) {
    const [file] = globSync(join(this.#state, "**/*AppObject/*.sqlite")).filter(
      (path) => !path.endsWith("metadata.sqlite"),
    );
    using database = new DatabaseSync(file);
    return database.prepare(query).all();
  }

  async request(method, path, body, token = ADMIN_TOKEN) {
    const url = new URL(APP + path, await this.#runtime.unsafeGetDirectURL("authhooks"));
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch(url, { method, headers, body: JSON.stringify(body) });
    return { status: response.status, body: await response.json() };
  }

  /** The body of an answer that must be a success. */
  async api(...request) {
    const { status, body } = await this.request(...request);
    assert.ok(status < 300, `${request[0]} ${request[1]}: ${status} ${JSON.stringify(body)}`);
    return body;
  }
}
