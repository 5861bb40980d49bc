/** A first deploy or an upgrade. Every step is safe to repeat, so after a failure it is just run again. */
import { existsSync, readFileSync } from "node:fs";
import { databaseRegion, locationHint } from "../../platform/location.ts";
import { CommandError } from "../errors.ts";
import { checkBindings } from "../project/check-bindings.ts";
import { wranglerVariables } from "../project/env-files.ts";
import { Wrangler } from "../project/wrangler.ts";
import { type Environment, migratedDatabases, openProject } from "../project/wrangler-config.ts";
import { temporaryFile } from "../temporary-file.ts";
import { print, printToStderr, warn } from "../terminal.ts";
import { checkIsolation, type DatabaseIds } from "./check-isolation.ts";
import { checkWorkerName } from "./check-worker-name.ts";
import { chooseSecrets, SECRET_NAMES, secretsFileOf, uploadOptions } from "./secrets.ts";

function adviceOn(output: string): string {
  if (/More than one account/.test(output)) {
    return "Your login has several Cloudflare accounts. Set CLOUDFLARE_ACCOUNT_ID to one of the ids above, or put it in the wrangler configuration as account_id.";
  }
  if (/code: (?:10000|7403)/.test(output)) {
    return "Cloudflare refused the token. It needs the account permissions Workers Scripts, D1 and Queues, each with Edit. Or run `npx wrangler login`.";
  }
  if (/CLOUDFLARE_API_TOKEN|authenticat|logged in/i.test(output)) {
    return "To sign in, run `npx wrangler login`, or set CLOUDFLARE_API_TOKEN and CLOUDFLARE_ACCOUNT_ID.";
  }
  return "Mend the cause above.";
}

function stopped(args: string[], output = ""): CommandError {
  printToStderr(output);
  const step = `wrangler ${args.join(" ")}`;
  return new CommandError(`The deploy stopped at: ${step}. ${adviceOn(output)} Then run it again.`);
}

async function run(wrangler: Wrangler, args: string[], unshown: string[] = []): Promise<void> {
  print(`\n$ wrangler ${args.join(" ")}`);
  if (!(await wrangler.show([...args, ...unshown]))) throw stopped(args);
}

/** `absent` is the one error that means an empty list. */
async function list<Item>(wrangler: Wrangler, args: string[], absent?: RegExp): Promise<Item[]> {
  print(`$ wrangler ${args.join(" ")}`);
  const { ok, stdout, stderr } = await wrangler.capture(args);
  if (!ok && absent?.test(stderr)) return [];
  const start = stdout.search(/^\[/m);
  if (!ok || start < 0) throw stopped(args, stderr);
  return JSON.parse(stdout.slice(start)) as Item[];
}

/** Before the code goes live, so that it never meets an old schema. Migrations only add, so the old code runs on. */
async function migrateDatabases(wrangler: Wrangler, target: Environment, existing: DatabaseIds): Promise<void> {
  const region = locationHint(target.vars);
  const location = region ? ["--location", databaseRegion(region)] : [];
  for (const { binding, database_name: name, database_id: id, jurisdiction } of migratedDatabases(target)) {
    if (name && !id && !existing.has(name)) {
      const place = jurisdiction ? ["--jurisdiction", jurisdiction] : location;
      await run(wrangler, ["d1", "create", name, "--update-config=false", ...place]);
    }
    await run(wrangler, ["d1", "migrations", "apply", binding, "--remote", "--force"]);
  }
}

/**
 * Wrangler also exits with 0 when the user says no to one of its questions, so its record of the run decides.
 * Gives the Worker's URL, if that record has it.
 */
async function upload(target: Environment, secretOptions: string[]): Promise<string | undefined> {
  // A CI system that collects this record keeps it. Wrangler asks nothing there.
  const { WRANGLER_OUTPUT_FILE_PATH, WRANGLER_OUTPUT_FILE_DIRECTORY } = wranglerVariables(target.id);
  if (WRANGLER_OUTPUT_FILE_PATH !== undefined || WRANGLER_OUTPUT_FILE_DIRECTORY) {
    await run(new Wrangler(target), ["deploy"], secretOptions);
    return undefined;
  }
  const record = temporaryFile("wrangler-output.ndjson", "");
  await run(new Wrangler(target, { WRANGLER_OUTPUT_FILE_PATH: record }), ["deploy"], secretOptions);
  const recorded = readFileSync(record, "utf8");
  if (/"version_id":"[^"]/.test(recorded)) return /"targets":\[[^\]]*?"(https:\/\/[\w.-]+)"/.exec(recorded)?.[1];
  throw new CommandError("Wrangler ended without deploying, so the Worker is as it was. See its last words above.");
}

function warnOfLoggedQueries({ observability = {}, file }: Environment): void {
  const { enabled, logs, traces, redact_query_string } = observability;
  if (redact_query_string || !((logs?.enabled ?? enabled) || traces?.enabled)) return;
  warn(
    "Cloudflare's logs will keep the addresses that you search for, where erasure cannot reach them. " +
      `In ${file}, set redact_query_string to true under observability.`,
  );
}

function remindOfSecrets(file: string): void {
  if (existsSync(file)) print(`\nSecrets are in ${file}. Once deployed, keep a safe copy and delete that file.`);
}

function offerCheck(url = "<the URL above>"): void {
  print(`
Deployed. The dashboard is at ${url}/admin. To prove that the deployment works, run:
  AUTHHOOKS_URL=${url} AUTHHOOKS_TOKEN=<ADMIN_TOKEN> npx authhooks check`);
}

export async function deploy(options: { env?: string; dryRun?: boolean }): Promise<void> {
  const { target, others } = openProject(options.env);
  checkBindings(target);
  checkIsolation(target, others);
  checkWorkerName(target);
  warnOfLoggedQueries(target);
  if (!locationHint(target.vars)) {
    print("LOCATION_HINT is not set, so each new app will stay near whoever first calls it, often your laptop.");
  }
  if (options.dryRun) {
    await run(new Wrangler(target, { WRANGLER_SEND_METRICS: "false" }), ["deploy", "--dry-run"]);
    print(`\nDry run: the Worker ${target.name} passes the checks and builds. Nothing was deployed.`);
    return;
  }

  const wrangler = new Wrangler(target);
  print(`Deploying the Worker ${target.name}.`);
  // Any doubt stops the deploy: replacing ENCRYPTION_KEY would make every stored secret unreadable.
  const present = await list<{ name: string }>(
    wrangler,
    ["secret", "list", "--format", "json"],
    /Worker ".*".* not found/,
  );
  const databases = await list<{ name: string; uuid: string }>(wrangler, ["d1", "list", "--json"]);
  const existing = new Map(databases.map(({ name, uuid }) => [name, uuid]));
  checkIsolation(target, others, existing);

  const file = secretsFileOf(target.name);
  const missing = SECRET_NAMES.filter((wanted) => !present.some(({ name }) => name === wanted));
  const secrets = chooseSecrets(missing, file);
  let url: string | undefined;
  try {
    await migrateDatabases(wrangler, target, existing);
    // This also creates the queue and the Durable Object class, and sets the cron.
    url = await upload(target, uploadOptions(secrets));
  } finally {
    remindOfSecrets(file);
  }
  offerCheck(url);
}
