/** Runs the built command as a user's shell would: on the machine's own Node, with an environment of its own. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { delimiter, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { expect, inject } from "vitest";

export const scratch = inject("scratch");
export const installed = join(scratch, "host/node_modules/authhooks");

const PATH = process.env.PATH.split(delimiter)
  .filter((directory) => !directory.includes("node_modules"))
  .join(delimiter);
const hostNode = PATH.split(delimiter)
  .map((directory) => join(directory, "node"))
  .find((file) => existsSync(file));

export function newFolder() {
  return mkdtempSync(join(scratch, "folder-"));
}

export function start(args, { cwd = scratch, env = {}, bin = join(installed, "dist/cli/main.js"), shell } = {}) {
  const quiet = { WRANGLER_SEND_METRICS: "false", NO_COLOR: "1" };
  const options = { cwd, env: { PATH, HOME: join(scratch, "home"), ...quiet, ...env } };
  const command = [hostNode ?? process.execPath, bin, ...args];
  // `shell` is a line for sh, in which "$@" is the command.
  const [program, ...rest] = shell ? ["sh", "-c", shell, "sh", ...command] : command;
  const child = spawn(program, rest, options);
  const run = { child, stdout: "", stderr: "", output: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      run[name] += text;
      run.output += text;
    });
  }
  run.closed = once(child, "close").then(([code]) => code);
  return run;
}

export async function authhooks(args, options) {
  const run = start(args, options);
  const code = await run.closed;
  expect(run.output, "a stack trace").not.toMatch(/^\s+at .*:\d+:\d+/m);
  return { code, stdout: run.stdout, stderr: run.stderr, output: run.output };
}

export async function succeeds(args, options) {
  const run = await authhooks(args, options);
  expect(run.code, run.output).toBe(0);
  return run;
}

/** Gives what was written to stderr. */
export async function fails(args, options) {
  const run = await authhooks(args, options);
  expect(run.code, run.output).toBe(1);
  return run.stderr;
}

/** What `init` writes, with the package installed. Wrangler and its Node are found further up. */
export async function newProject(...options) {
  const project = newFolder();
  await succeeds(["init", project, ...options]);
  mkdirSync(join(project, "node_modules"));
  symlinkSync(installed, join(project, "node_modules/authhooks"));
  return project;
}

export function editFile(file, edit) {
  writeFileSync(file, edit(readFileSync(file, "utf8")));
}

/** A server on loopback that gives each `Request` to `answer`. */
export async function serve(answer) {
  const server = createServer(async (incoming, outgoing) => {
    const { method, headers, url } = incoming;
    const body = method === "GET" ? undefined : await buffer(incoming);
    const response = await answer(new Request(`http://127.0.0.1${url}`, { method, headers, body }));
    outgoing.writeHead(response.status, Object.fromEntries(response.headers));
    outgoing.end(Buffer.from(await response.arrayBuffer()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => server.close().closeAllConnections();
  return { origin: `http://127.0.0.1:${server.address().port}`, close };
}
