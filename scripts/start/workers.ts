import { execFile } from "node:child_process";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { unstable_startWorker } from "wrangler";
import { HOST } from "../../src/cli/dev/ports.ts";

export interface LocalWorker {
  origin: string;
  /** Local workerd runs no cron by itself. */
  runCron(): Promise<unknown>;
}

/** Into the state that `wrangler dev` uses in that folder, so that it works there too. */
export async function migrate(folder: string): Promise<void> {
  const command = ["d1", "migrations", "apply", "DB", "--local", "--config", join(folder, "wrangler.toml")];
  await promisify(execFile)(process.execPath, ["node_modules/wrangler/bin/wrangler.js", ...command]);
}

/** Runs the Worker of a folder as `wrangler dev` would: it reloads when its source changes. */
export async function startWorker(folder: string, port: number, log: (line: string) => void): Promise<LocalWorker> {
  const worker = await unstable_startWorker({
    config: resolve(folder, "wrangler.toml"),
    dev: {
      server: { hostname: HOST, port },
      persist: resolve(folder, ".wrangler/state"),
      // Not the machine's own, where the binding could find another checkout's service.
      registry: resolve(".wrangler/registry"),
      inspector: false,
      structuredLogsHandler: ({ message }) => log(message),
    },
  });
  const { origin } = await worker.url;
  return {
    origin,
    runCron: () => fetch(`${origin}/cdn-cgi/local/scheduled`).then((response) => response.text()),
  };
}
