/** The service as a new user hosts it: `authhooks init` in an empty folder, `npm install`, `npm start`. */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { hostEnv, run, scratch } from "./shell.ts";

/** People come both ways: with `npx` alone, and by installing the package first. */
export async function createHostingProject(source, spec) {
  const project = join(scratch, `hosted-from-${source}`);
  mkdirSync(project);
  const init = ["authhooks", "init", "--location", "weur"];
  if (source === "tarball") {
    await run(project, ["npx", "--yes", "--package", spec, "--", ...init]);
  } else {
    await run(project, ["npm", "install", spec]);
    await run(project, ["npx", "--no", "--", ...init]);
  }
  const { dependencies } = JSON.parse(readFileSync(join(project, "package.json"), "utf8"));
  assert.ok(dependencies.authhooks.includes(`${basename(scratch)}/${basename(spec)}`), dependencies.authhooks);
  await run(project, ["npm", "install"]);
  return project;
}

/** In a process group of its own, so that `stop` is a terminal's Ctrl-C. */
export async function startHostedService(project) {
  const child = spawn("npm", ["start"], { cwd: project, env: { ...hostEnv, PORT: "0" }, detached: true });
  const closed = once(child, "close");
  const interrupt = () => process.kill(-child.pid, "SIGINT");
  const limit = setTimeout(interrupt, 300_000);
  let output = "";
  await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (text) => {
        output += text;
        if (output.includes("Ctrl-C stops")) resolve();
      });
    }
    closed.then(() => reject(new Error(`npm start ended:\n${output}`)));
  }).finally(() => clearTimeout(limit));

  const [, url, token] = /Dashboard: +(\S+)\/admin\nAdmin token: (\S+)/.exec(output);
  async function stop() {
    interrupt();
    await closed;
    await assert.rejects(fetch(`${url}/health`), "the service has stopped");
  }
  return { url, token, stop };
}
