/** Whether work may go on after the end user has the answer depends on the host. */
import type { AuthContext } from "better-auth";

const MAX_WAIT_MS = 2000;

/** Set by hosts that freeze or stop a process once it has answered. */
const SERVERLESS_VARIABLES = [
  "AWS_LAMBDA_FUNCTION_NAME",
  "VERCEL",
  "NETLIFY",
  "K_SERVICE",
  "FUNCTIONS_WORKER_RUNTIME",
  "DENO_DEPLOYMENT_ID",
];

/** Not a literal in the import, which bundlers for other hosts would fail to resolve. */
const WORKERS_MODULE = ["cloudflare", "workers"].join(":");

interface Globals {
  navigator?: { userAgent?: string };
  process?: { env?: Record<string, string | undefined>; versions?: { node?: string } };
}

export function isWorkerd(): boolean {
  return (globalThis as Globals).navigator?.userAgent === "Cloudflare-Workers";
}

type WorkersModule = { waitUntil(task: Promise<unknown>): void };
let workers: WorkersModule | undefined;

async function workersModule(): Promise<WorkersModule> {
  workers ??= (await import(/* webpackIgnore: true */ /* @vite-ignore */ WORKERS_MODULE)) as WorkersModule;
  return workers;
}

function isLongRunning(): boolean {
  const { process } = globalThis as Globals;
  return Boolean(process?.versions?.node) && !SERVERLESS_VARIABLES.some((name) => process?.env?.[name]);
}

/** Asks the host to let a task finish after the answer, and tells whether it will. The task must not reject. */
export async function keepAlive(auth: AuthContext, task: Promise<unknown>): Promise<boolean> {
  try {
    if (auth.options.advanced?.backgroundTasks?.handler) auth.runInBackground(task);
    else if (isWorkerd()) (await workersModule()).waitUntil(task);
    else return isLongRunning();
    return true;
  } catch {
    return false;
  }
}

/**
 * Waits for a task no longer than an end user must. `isSafe` means that an outbox has its events. If the host also
 * keeps it alive, nobody waits. If neither holds, the answer waits until the task ends, or the events would be lost.
 */
export async function waitBriefly(auth: AuthContext, task: Promise<unknown>, isSafe: boolean): Promise<void> {
  const isKept = await keepAlive(auth, task);
  if (isKept && (isSafe || auth.options.advanced?.backgroundTasks?.handler)) return;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const enough = new Promise((resolve) => {
    if (isKept || isSafe) timer = setTimeout(resolve, MAX_WAIT_MS);
  });
  await Promise.race([task, enough]);
  if (timer !== undefined) clearTimeout(timer);
}
