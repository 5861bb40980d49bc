import { randomInt } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { CommandError } from "../errors.ts";

export const HOST = "127.0.0.1";
const RUNNING_FILE = ".wrangler/running.json";
/** Below the ports that the system hands out. One of those could be given away again before its server has started. */
const SPARE_PORTS = { first: 20_000, last: 32_000 };
const MAX_TRIES = 50;

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().on("error", () => resolve(false));
    server.listen(port, HOST, () => server.close(() => resolve(true)));
  });
}

/** The port if it is free, or any free one for 0. */
export async function tryPort(wanted: number): Promise<number | undefined> {
  const ports = wanted
    ? [wanted]
    : Array.from({ length: MAX_TRIES }, () => randomInt(SPARE_PORTS.first, SPARE_PORTS.last));
  for (const port of ports) if (await isFree(port)) return port;
  return undefined;
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Two services on one state would both number and send its events. */
async function refuseIfRunning(): Promise<void> {
  if (!existsSync(RUNNING_FILE)) return;
  const { pid, port } = JSON.parse(readFileSync(RUNNING_FILE, "utf8")) as { pid: number; port: number };
  if (pid === process.pid || !isAlive(pid) || (await tryPort(port))) return;
  throw new CommandError(
    `It is already running from this folder, at http://${HOST}:${port} (process ${pid}). Stop that one first.`,
  );
}

/** The wanted port, else 8787 if it is free, else any. */
export async function claimServicePort(wanted = process.env.PORT): Promise<number> {
  await refuseIfRunning();
  if (wanted && !(/^\d+$/.test(wanted) && Number(wanted) < 65_536)) {
    throw new CommandError(`${wanted === process.env.PORT ? "PORT" : "--port"} must be from 0 to 65535.`);
  }
  const port = wanted ? await tryPort(Number(wanted)) : ((await tryPort(8787)) ?? (await tryPort(0)));
  if (port === undefined)
    throw new CommandError(`Port ${wanted} is not free. Choose another, or none to get a free one.`);
  mkdirSync(".wrangler", { recursive: true });
  writeFileSync(RUNNING_FILE, JSON.stringify({ pid: process.pid, port }));
  return port;
}
