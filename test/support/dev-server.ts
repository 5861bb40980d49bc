/** The real service under `wrangler dev`, in a process group of its own, with its state on disk. */
import { execFile, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { cp, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

const ROOT = join(import.meta.dirname, "../..");
const WRANGLER = join(ROOT, "node_modules/wrangler/bin/wrangler.js");

export class DevServer {
  token = randomBytes(16).toString("hex");
  /** Unset while the service is down. */
  origin;
  output = "";
  /** Further variables, from the next start on. */
  variables = {};
  #directory;
  #child;

  /** Bundles once into a temporary directory, so that a restart is quick and the checkout is left alone. */
  static async create(spareDatabases = []) {
    const server = new DevServer();
    await server.#prepare(spareDatabases);
    return server;
  }

  get #options() {
    const quiet = {
      CLOUDFLARE_CF_FETCH_ENABLED: "false",
      WRANGLER_SEND_METRICS: "false",
      WRANGLER_HIDE_BANNER: "true",
    };
    const paths = { WRANGLER_REGISTRY_PATH: join(this.#directory, "registry"), WRANGLER_LOG_PATH: this.#directory };
    return { cwd: this.#directory, env: { ...process.env, ...quiet, ...paths, NO_COLOR: "1", CI: "true" } };
  }

  async #prepare(spareDatabases) {
    const directory = await mkdtemp(join(tmpdir(), "authhooks-"));
    this.#directory = directory;
    const wrangler = (args, cwd) =>
      promisify(execFile)(process.execPath, [WRANGLER, ...args], { ...this.#options, cwd });
    const spares = spareDatabases.map((name) => `[[d1_databases]]\nbinding = "${name}"\ndatabase_name = "${name}"\n`);
    const config = [await readFile(join(ROOT, "wrangler.toml"), "utf8"), ...spares].join("\n");
    await writeFile(join(directory, "wrangler.toml"), config.replace(/^main = .*/m, 'main = "bundle/index.js"'));
    await cp(join(ROOT, "migrations"), join(directory, "migrations"), { recursive: true });
    const key = randomBytes(32).toString("base64");
    const variables = `ADMIN_TOKEN=${this.token}\nENCRYPTION_KEY=${key}\nALLOW_LOOPBACK_HANDLERS=true\n`;
    await writeFile(join(directory, ".dev.vars"), variables);
    const migrate = async () => {
      for (const name of ["DB", ...spareDatabases])
        await wrangler(["d1", "migrations", "apply", name, "--local"], directory);
    };
    await Promise.all([wrangler(["deploy", "--dry-run", "--outdir", join(directory, "bundle")], ROOT), migrate()]);
  }

  async start() {
    const args = [WRANGLER, "dev", "--no-bundle", "--ip", "127.0.0.1", "--port", "0", "--inspector-port", "0"];
    for (const [name, value] of Object.entries(this.variables)) args.push("--var", `${name}:${value}`);
    const child = spawn(process.execPath, args, {
      ...this.#options,
      detached: true,
      stdio: ["ignore", "pipe", "pipe"],
    });
    this.#child = child;
    process.once("exit", this.#killGroup);
    const from = this.output.length;
    this.origin = await new Promise((resolve, reject) => {
      const read = (chunk) => {
        this.output += chunk;
        if (this.origin) return;
        const ready = /Ready on (http:\S+)\s/.exec(this.output.slice(from))?.[1];
        if (ready) resolve(ready);
      };
      child.stdout.on("data", read);
      child.stderr.on("data", read);
      child.once("exit", () => reject(new Error(`wrangler dev ended:\n${this.output.slice(from)}`)));
    });
  }

  #killGroup = () => {
    try {
      process.kill(-this.#child.pid, "SIGKILL");
    } catch {
      // It has already ended.
    }
  };

  /** SIGKILL to wrangler and workerd alike: nothing gets to finish, and the local queues' messages are gone. */
  async kill() {
    this.origin = undefined;
    process.off("exit", this.#killGroup);
    if (!this.#child || this.#child.exitCode !== null || this.#child.signalCode !== null) return;
    this.#killGroup();
    await once(this.#child, "close");
  }

  async remove() {
    await this.kill();
    await rm(this.#directory, { recursive: true, force: true });
  }

  /** Throws if the service cannot be reached. */
  async api(method, path, body) {
    const headers = { authorization: `Bearer ${this.token}` };
    const response = await fetch(this.origin + path, { method, headers, body: JSON.stringify(body) });
    return { status: response.status, body: response.status === 204 ? undefined : await response.json() };
  }
}
