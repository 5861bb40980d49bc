/** Runs the service on local workerd, with its state in `.wrangler`, and if asked an auth server beside it. */
import { type ChildProcess, spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { CommandError, describeFailure } from "../errors.ts";
import { checkBindings } from "../project/check-bindings.ts";
import { wranglerVariables } from "../project/env-files.ts";
import { Wrangler } from "../project/wrangler.ts";
import { type Environment, migratedDatabases, openProject } from "../project/wrangler-config.ts";
import { ServiceApi } from "../service-api.ts";
import { print, printToStderr } from "../terminal.ts";
import { type LocalApp, openLocalApp, renewPublishKey, storeLocalApp } from "./local-app.ts";
import { claimServicePort, HOST } from "./ports.ts";
import { Processes } from "./processes.ts";
import { ensureServiceVariables, GENERATED_TOKEN } from "./variables.ts";

const CRON_MS = 60_000;

interface DevOptions {
  port?: string;
  app?: string;
  config?: string;
}

/** What `dev` has started. */
interface Session {
  origin: string;
  token: string;
  processes: Processes;
  app: LocalApp | undefined;
}

async function migrate(wrangler: Wrangler, target: Environment): Promise<void> {
  for (const { binding } of migratedDatabases(target)) {
    print(`Migrating the local database ${binding}…`);
    const { ok, stderr } = await wrangler.capture(["d1", "migrations", "apply", binding, "--local"]);
    if (!ok) throw new CommandError(`The local database ${binding} could not be migrated.\n${stderr.trim()}`);
  }
}

/** False if the service was stopped before it answered. */
async function serviceAnswers({ origin, processes }: Session): Promise<boolean> {
  while (!processes.isStopping) {
    const response = await fetch(`${origin}/health`).catch(() => undefined);
    if (response?.headers.get("content-type")?.includes("json")) {
      const { error } = (await response.json()) as { error?: { message: string } };
      if (error) printToStderr(`\nThe service is not healthy. ${error.message}`);
      return true;
    }
    await sleep(200);
  }
  return false;
}

function printInvitation({ origin, token, app }: Session): void {
  // A token that the user put there may be in use elsewhere.
  const shown = GENERATED_TOKEN.test(token) ? token : "<ADMIN_TOKEN in .dev.vars>";
  print(`
Dashboard:   ${origin}/admin
Admin token: ${shown}${app ? `\nLocal inbox: ${app.inboxUrl}` : ""}

For the other commands:
  export AUTHHOOKS_URL=${origin} AUTHHOOKS_TOKEN=${shown}

Running. Logs follow; Ctrl-C stops.`);
}

function startAuthServer([program = "", ...args]: string[], variables: Record<string, string>): ChildProcess {
  // PORT was the service's, and a token in the shell may be that of a deployed service.
  const { PORT: _port, AUTHHOOKS_TOKEN: _token, ...inherited } = process.env;
  // On Windows, a package's command is a script that only the shell can run.
  const shell = process.platform === "win32" && !program.endsWith(".exe");
  return spawn(program, args, { stdio: "inherit", shell, env: { ...inherited, ...variables } });
}

async function openForUse(session: Session, command: string[]): Promise<void> {
  const { origin, token, processes, app } = session;
  if (!app) return printInvitation(session);
  const api = new ServiceApi(origin, token);
  await storeLocalApp(api, app);
  const key = command.length > 0 && (await renewPublishKey(api, app.id));
  printInvitation(session);
  if (!key || processes.isStopping) return;
  const variables = { AUTHHOOKS_URL: origin, AUTHHOOKS_KEY: key, AUTHHOOKS_INBOX_URL: app.inboxUrl };
  processes.add(startAuthServer(command, variables), (code) =>
    code === 0 ? undefined : `\`${command.join(" ")}\` has stopped. Mend the cause above, and start again.`,
  );
}

export async function dev(command: string[], { port: wantedPort, app: id, config }: DevOptions): Promise<void> {
  const hasApp = id !== undefined && config !== undefined;
  if (!hasApp && (id ?? config ?? command[0]) !== undefined) {
    throw new CommandError("Give both --app and --config, as in: authhooks dev --app shop --config authhooks.json");
  }
  const { target } = openProject("");
  checkBindings(target);
  const wrangler = new Wrangler(target, { CLOUDFLARE_CF_FETCH_ENABLED: "false", WRANGLER_SEND_METRICS: "false" });
  const port = await claimServicePort(wantedPort);
  const token = ensureServiceVariables();
  if (hasApp) Object.assign(process.env, wranglerVariables());
  const app = hasApp ? await openLocalApp(id, config) : undefined;
  await migrate(wrangler, target);

  print("Starting the service…");
  const session = { origin: `http://${HOST}:${port}`, token, processes: new Processes(), app };
  const args = ["dev", "--ip", HOST, "--port", String(port), "--inspector-port", "0"];
  // A line for each request would bury what the auth server prints.
  if (command.length > 0) args.push("--log-level", "error");
  session.processes.add(
    wrangler.start(args, ["ignore", "inherit", "inherit"]),
    () => "Wrangler has stopped. Mend the cause above, and start again.",
  );
  if (await serviceAnswers(session)) {
    await openForUse(session, command).catch((error: unknown) => session.processes.stop(describeFailure(error)));
  }
  // Local workerd runs no cron by itself.
  const runCron = (): Promise<unknown> =>
    fetch(`${session.origin}/cdn-cgi/local/scheduled`).then((answer) => answer.text());
  setInterval(() => runCron().catch(() => {}), CRON_MS).unref();
  await session.processes.ended();
}
