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
const SERVICE_DATABASES = ["DB", "DB_SECOND"];

/** One release for the Worker, the apps' objects and the couriers. */
export const everywhere = (release) => ({ worker: release, objects: release, couriers: release });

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
  #setup;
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

  /** `setup` is `{folder, releases, release, variables}`. Nothing runs until the first `deploy`. */
  static async create(context, setup) {
    const deployment = new Deployment();
    deployment.#setup = setup;
    deployment.#state = mkdtempSync(join(setup.folder, "state-"));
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

  async #start(code, names, more) {
    const { releases, release, variables } = this.#setup;
    const main = `${this.#state}.js`;
    writeFileSync(main, code);
    const bindings = { ADMIN_TOKEN, ENCRYPTION_KEY: KEY_OF_32_BYTES, ALLOW_LOOPBACK_HANDLERS: "true", ...variables };
    const modules = [main, ...names.map((name) => releases[name].module)].map((path) => ({ type: "ESModule", path }));
    const { config } = releases[release];
    this.#runtime = startRuntime({
      workers: [worker("authhooks", config, main, { bindings, modules, ...more })],
      resourcePersistencePath: this.#state,
      handleStructuredLogs: ({ message }) => this.logs.push(message),
    });
    await this.#runtime.ready;
  }

  database(binding) {
    return this.#runtime.getD1Database(binding, "authhooks");
  }

  /** Stops the service, and runs `work` with only its databases up. */
  async whileStopped(work) {
    await this.stop();
    await this.#start("export default {};", [], { durableObjects: {}, queueConsumers: {} });
    await work();
    await this.stop();
  }

  /** As in a real deploy, D1 is migrated before any new code runs. A rollback takes no migration back. */
  async #migrate(release) {
    const all = migrationFiles(this.#setup.releases[release].migrations);
    const files = all.filter((file) => !this.#applied.has(basename(file)));
    if (files.length === 0) return;
    await this.whileStopped(async () => {
      for (const binding of SERVICE_DATABASES) await migrate(await this.database(binding), files);
    });
    for (const file of files) this.#applied.add(basename(file));
  }

  /** Takes a release's name, or one for each of `worker`, `objects` and `couriers`. */
  async deploy(releases) {
    const mix = typeof releases === "string" ? everywhere(releases) : releases;
    const names = [...new Set(Object.values(mix))];
    await this.stop();
    for (const name of names) await this.#migrate(name);
    await this.#start(mainModule(mix, this.#origin), names);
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

  /** Runs `work` with the database of the one app's object. Call it while workerd is stopped. */
  inObject(work) {
    for (const file of globSync(join(this.#state, "**/*AppObject/*.sqlite"))) {
      using database = new DatabaseSync(file);
      if (database.prepare("SELECT 1 FROM sqlite_master WHERE name = 'versions'").get()) return work(database);
    }
    throw new Error("No object holds an app");
  }

  queryObject(query) {
    return this.inObject((database) => database.prepare(query).all());
  }

  async url() {
    return (await this.#runtime.unsafeGetDirectURL("authhooks")).origin;
  }

  async request(method, path, body, token = ADMIN_TOKEN) {
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch((await this.url()) + APP + path, { method, headers, body: JSON.stringify(body) });
    return { status: response.status, body: await response.json() };
  }

  /** The body of an answer that must be a success. */
  async api(...request) {
    const { status, body } = await this.request(...request);
    assert.ok(status < 300, `${request[0]} ${request[1]}: ${status} ${JSON.stringify(body)}`);
    return body;
  }
}
