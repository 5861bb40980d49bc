import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { CommandError } from "../errors.ts";

export const HOST = "127.0.0.1";
const RUNNING_FILE = ".wrangler/running.json";

/** The port if it is free, or any free one for 0. */
export function tryPort(port: number): Promise<number | undefined> {
  return new Promise((resolve) => {
    const server = createServer().on("error", () => resolve(undefined));
    server.listen(port, HOST, () => {
      const taken = (server.address() as AddressInfo).port;
      server.close(() => resolve(taken));
    });
  });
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
