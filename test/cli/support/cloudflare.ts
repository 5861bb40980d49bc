/** A stand-in for as much of Cloudflare's API as the real wrangler calls in a deploy. */
import { DatabaseSync } from "node:sqlite";
import { onTestFinished } from "vitest";
import { serve } from "./command.ts";

class Refusal extends Error {
  constructor(status, code) {
    super("refused");
    Object.assign(this, { status, code });
  }
}

function refuse(status, code) {
  throw new Refusal(status, code);
}

function add(list, item) {
  list.push(item);
  return item;
}

export class Cloudflare {
  accounts = [{ id: "account", name: "Shop" }];
  databases = [];
  queues = [];
  /** By name: `{uploads, secrets, crons}`. */
  workers = {};
  requests = [];
  /** The routes that this matches are refused. */
  failing;
  #sqlite = new Map();

  /** It stops when the test ends. */
  static async start() {
    const cloudflare = new Cloudflare();
    const { origin, close } = await serve((request) => cloudflare.#respond(request));
    onTestFinished(close);
    cloudflare.env = {
      CLOUDFLARE_API_BASE_URL: origin,
      CLOUDFLARE_API_TOKEN: "token",
      CLOUDFLARE_ACCOUNT_ID: "account",
    };
    return cloudflare;
  }

  #migrationsIn(uuid) {
    const { name } = this.databases.find((database) => database.uuid === uuid);
    const [{ results }] = this.#query(uuid, "SELECT name FROM d1_migrations");
    return [name, results.map((row) => row.name)];
  }

  #query(uuid, sql) {
    const sqlite = this.#sqlite.get(uuid) ?? new DatabaseSync(":memory:");
    this.#sqlite.set(uuid, sqlite);
    const reads = /^\s*SELECT/i.test(sql);
    if (!reads) sqlite.exec(sql);
    return [{ success: true, results: reads ? sqlite.prepare(sql).all() : [], meta: { duration: 0 } }];
  }

  async #upload(name, request) {
    const { bindings, observability } = JSON.parse((await request.formData()).get("metadata"));
    this.workers[name] ??= { uploads: [], secrets: {}, crons: [] };
    const worker = this.workers[name];
    const bound = bindings.filter(({ type }) => type === "d1");
    worker.uploads.push({
      bindings,
      observability,
      migrations: Object.fromEntries(bound.map(({ id, database_id }) => this.#migrationsIn(id ?? database_id))),
    });
    for (const { type, name, text } of bindings) if (type === "secret_text") worker.secrets[name] = text;
    return { id: "version", deployment_id: "0".repeat(32), resources: { script: { etag: "etag" } } };
  }

  async #answerStorage(is, [, , id, ...rest], request) {
    const names = new URL(request.url).searchParams.getAll("name");
    if (is("GET /d1/database")) return this.databases;
    if (is("POST /d1/database")) return add(this.databases, { ...(await request.json()), uuid: crypto.randomUUID() });
    if (is("POST /d1/database/.*/query")) return this.#query(rest[0], (await request.json()).sql);
    if (is("GET /d1/database/.*")) {
      return this.databases.find(({ name, uuid }) => [name, uuid].includes(rest[0])) ?? refuse(404, 7404);
    }
    if (is("GET /queues")) return this.queues.filter(({ queue_name }) => names.includes(queue_name));
    if (is("POST /queues")) {
      const { queue_name } = await request.json();
      return add(this.queues, { queue_name, queue_id: queue_name, producers: [], consumers: [] });
    }
    const { consumers } = this.queues.find(({ queue_id }) => queue_id === id);
    if (!is("POST /queues/.*/consumers")) return {};
    return add(consumers, { type: "worker", consumer_id: id, script: (await request.json()).script_name });
  }

  async #answerWorkers(is, [, , , name], request) {
    const worker = this.workers[name];
    if (is("(PUT /workers/scripts/[^/]+|POST /workers/scripts/[^/]+/versions)")) return this.#upload(name, request);
    if (is("GET /workers/scripts")) return Object.keys(this.workers).map((id) => ({ id, migration_tag: "v1" }));
    if (is("GET /workers/(scripts|services)/.*") && !worker) return refuse(404, 10007);
    if (is("PUT .*/schedules")) return Object.assign(worker, { crons: await request.json() }).crons;
    if (is("GET .*/secrets")) return Object.keys(worker.secrets).map((name) => ({ name, type: "secret_text" }));
    if (is("GET /workers/services/[^/]+"))
      return { default_environment: { script: { last_deployed_from: "wrangler" } } };
    if (is("GET .*/settings")) return { bindings: [] };
    if (is("GET .*/deployments")) return { deployments: [] };
    return { subdomain: "example", enabled: true };
  }

  #answer(request) {
    const path = new URL(request.url).pathname.replace("/accounts/account", "");
    const route = add(this.requests, `${request.method} ${path}`);
    const is = (pattern) => new RegExp(`^${pattern}$`).test(route);
    if (this.failing?.test(route)) return refuse(400, 10021);
    if (is("GET /accounts")) return this.accounts;
    if (is("GET /memberships")) return this.accounts.map((account) => ({ account }));
    if (is(".* /(d1|queues).*")) return this.#answerStorage(is, path.split("/"), request);
    return this.#answerWorkers(is, path.split("/"), request);
  }

  async #respond(request) {
    try {
      return Response.json({ success: true, errors: [], messages: [], result: await this.#answer(request) });
    } catch (error) {
      const errors = [{ code: error.code ?? 0, message: error.message }];
      return Response.json({ success: false, errors, messages: [], result: null }, { status: error.status ?? 400 });
    }
  }
}
