/** Runs the service and both examples on local workerd, walks through a demo, and stays up. */
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { claimServicePort, tryPort } from "../src/cli/dev/ports.ts";
import { ensureServiceVariables, ensureVariables } from "../src/cli/dev/variables.ts";
import { describeFailure } from "../src/cli/errors.ts";
import { createDemoApp, printInvitation, walkThrough } from "./start/demo.ts";
import { type LocalWorker, migrate, startWorker } from "./start/workers.ts";

const AUTH = "examples/auth-worker";
const RECEIVER = "examples/receiver";
const CRON_MS = 60_000;

process.chdir(join(import.meta.dirname, ".."));
process.env.CLOUDFLARE_CF_FETCH_ENABLED ??= "false";
process.env.WRANGLER_SEND_METRICS ??= "false";
process.env.WRANGLER_LOG ??= "error";

/** Held back during the demo, and shown only if it fails. */
let heldLogs: string[] | undefined = [];

async function start(name: string, folder: string, port: number): Promise<LocalWorker> {
  const worker = await startWorker(folder, port, (line) => {
    if (heldLogs) heldLogs.push(`[${name}] ${line}`);
    else console.log(`[${name}] ${line}`);
  });
  console.log(`  ${name.padEnd(9)}${worker.origin}`);
  return worker;
}

/** The examples keep their addresses from run to run if they can. */
async function portBeside(servicePort: number, offset: number): Promise<number> {
  const wanted = servicePort + offset;
  return (wanted < 65_536 && (await tryPort(wanted))) || 0;
}

async function main(): Promise<void> {
  const port = await claimServicePort();
  const adminToken = ensureServiceVariables();
  const { WEBHOOK_SECRET } = ensureVariables(join(RECEIVER, ".dev.vars"), {
    WEBHOOK_SECRET: `whsec_${randomBytes(32).toString("base64")}`,
  });

  console.log("Migrating the local databases…");
  await Promise.all([migrate("."), migrate(AUTH)]);

  console.log("Starting three Workers…");
  const service = await start("service", ".", port);
  const auth = await start("auth", AUTH, await portBeside(port, 1));
  const receiver = await start("receiver", RECEIVER, await portBeside(port, 2));

  const origins = { service: service.origin, auth: auth.origin, receiver: receiver.origin };
  const demo = { ...origins, adminToken, webhookSecret: WEBHOOK_SECRET };
  await createDemoApp(demo);
  await walkThrough(demo);
  printInvitation(demo);
  heldLogs = undefined;
  setInterval(() => Promise.allSettled([service.runCron(), auth.runCron()]), CRON_MS);
}

// On exit, wrangler ends the workerd processes that it started.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(0));

try {
  await main();
} catch (error) {
  console.error([...(heldLogs ?? []), `\nCould not start: ${describeFailure(error)}`].join("\n"));
  process.exit(1);
}
