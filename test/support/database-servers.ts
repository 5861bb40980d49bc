/** Debian's PostgreSQL, MariaDB and Redis, each on a free port of loopback and in a folder of its own. */
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, globSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { tryPort } from "../../src/cli/dev/ports.ts";
import { eventually } from "./wait.ts";

// Debian keeps these servers off the usual PATH.
const PATH = [process.env.PATH, "/usr/sbin", ...globSync("/usr/lib/postgresql/*/bin")].join(":");

export const freePort = () => tryPort(0);

/** PostgreSQL and MariaDB refuse to run as root. */
function unprivileged() {
  const id = (flag) => Number(execFileSync("id", [flag, "nobody"]));
  return process.getuid() === 0 ? { uid: id("-u"), gid: id("-g") } : {};
}

/** `commandsOf(folder, port)` gives the command that prepares the folder, if any, and the one that serves. */
async function startServer({ debianPackage, ready, signal }, commandsOf) {
  const folder = mkdtempSync(join(tmpdir(), `authhooks-${debianPackage}-`));
  const user = unprivileged();
  if (user.uid) chownSync(folder, user.uid, user.gid);
  const options = { cwd: folder, env: { PATH, LC_ALL: "C.UTF-8" }, ...user };
  const port = await freePort();
  const { prepare, serve } = commandsOf(folder, String(port));
  let output = "";
  let child = null;
  async function stop() {
    if (child?.pid && child.exitCode === null && child.kill(signal)) await once(child, "exit");
    rmSync(folder, { recursive: true, force: true });
  }
  try {
    if (prepare) await promisify(execFile)(prepare[0], prepare.slice(1), options);
    child = spawn(serve[0], serve.slice(1), options);
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
    await once(child, "spawn");
    await eventually(() => output.includes(ready) || child.exitCode !== null, `${serve[0]} is ready`, 120_000);
    if (child.exitCode !== null) throw new Error(output);
  } catch (cause) {
    await stop();
    throw new Error(`${serve[0]} did not start. It comes with: apt-get install ${debianPackage}`, { cause });
  }
  return { port, stop };
}

export function startPostgres() {
  const server = { debianPackage: "postgresql", ready: "ready to accept connections", signal: "SIGQUIT" };
  return startServer(server, (folder, port) => ({
    prepare: ["initdb", "-D", "data", "-U", "postgres", "-A", "trust", "--no-sync"],
    serve: ["postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", folder, "-F"],
  }));
}

export function startMariaDb() {
  const server = { debianPackage: "mariadb-server", ready: "ready for connections", signal: "SIGKILL" };
  return startServer(server, (folder, port) => {
    const own = ["--no-defaults", `--datadir=${folder}/data`, "--innodb-flush-log-at-trx-commit=0"];
    const network = ["--bind-address=127.0.0.1", `--port=${port}`, `--socket=${folder}/socket`];
    return {
      prepare: ["mariadb-install-db", ...own, "--auth-root-authentication-method=normal", "--skip-test-db"],
      serve: ["mariadbd", ...own, ...network, "--character-set-server=utf8mb4"],
    };
  });
}

export function startRedis() {
  const server = { debianPackage: "redis-server", ready: "Ready to accept connections", signal: "SIGKILL" };
  return startServer(server, (_, port) => ({
    serve: ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""],
  }));
}
