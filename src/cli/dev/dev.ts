/** Runs the service on local workerd, with its state in `.wrangler`. */
import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { CommandError } from "../errors.ts";
import { checkBindings } from "../project/check-bindings.ts";
import { Wrangler } from "../project/wrangler.ts";
import { migratedDatabases, openProject } from "../project/wrangler-config.ts";
import { print, printToStderr } from "../terminal.ts";
import { claimServicePort, HOST } from "./ports.ts";
import { ensureServiceVariables, GENERATED_TOKEN } from "./variables.ts";

const CRON_MS = 60_000;

/** What `/health` answers once the service is up, or `undefined` if wrangler ended first. */
async function firstHealth(origin: string, child: ChildProcess): Promise<Response | undefined> {
  while (child.exitCode === null && child.signalCode === null) {
    const response = await fetch(`${origin}/health`).catch(() => undefined);
    if (response?.headers.get("content-type")?.includes("json")) return response;
    await sleep(200);
  }
  return undefined;
}

async function printInvitation(origin: string, token: string, health: Response): Promise<void> {
  // A token that the user put there may be in use elsewhere.
  const shown = GENERATED_TOKEN.test(token) ? token : "<ADMIN_TOKEN in .dev.vars>";
  const { error } = (await health.json()) as { error?: { message: string } };
  if (error) printToStderr(`\nThe service is not healthy. ${error.message}`);
  print(`
Dashboard:   ${origin}/admin
Admin token: ${shown}

For the other commands:
  export AUTHHOOKS_URL=${origin} AUTHHOOKS_TOKEN=${shown}

Running. Logs follow; Ctrl-C stops.`);
}

export async function dev(options: { port?: string }): Promise<void> {
  const { target } = openProject("");
  checkBindings(target);
  const wrangler = new Wrangler(target, { CLOUDFLARE_CF_FETCH_ENABLED: "false" });
  const port = await claimServicePort(options.port);
  const token = ensureServiceVariables();

  for (const { binding } of migratedDatabases(target)) {
    print(`Migrating the local database ${binding}…`);
    const { ok, stderr } = await wrangler.capture(["d1", "migrations", "apply", binding, "--local"]);
    if (!ok) throw new CommandError(`The local database ${binding} could not be migrated.\n${stderr.trim()}`);
  }

  print("Starting the service…");
  const args = ["dev", "--ip", HOST, "--port", String(port), "--inspector-port", "0"];
  const child = wrangler.start(args, ["ignore", "inherit", "inherit"]);
  const closed = once(child, "close");
  let stopping = false;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    // Being stopped is how this command ends well, and it waits until the port is free again.
    process.removeAllListeners(signal).on(signal, () => {
      stopping = true;
      child.kill();
    });
  }

  const origin = `http://${HOST}:${port}`;
  const health = await firstHealth(origin, child);
  if (health) await printInvitation(origin, token, health);
  // Local workerd runs no cron by itself.
  const runCron = (): Promise<unknown> => fetch(`${origin}/cdn-cgi/local/scheduled`).then((answer) => answer.text());
  setInterval(() => runCron().catch(() => {}), CRON_MS).unref();
  await closed;
  if (!stopping) throw new CommandError("Wrangler has stopped. Mend the cause above, and start again.");
}
