import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterAll, expect, test } from "vitest";
import { eventually } from "../support/wait.ts";

const PATIENCE_MS = 240_000;
const folder = mkdtempSync(join(tmpdir(), "authhooks-start-"));
const runs = [];

const isLocalState = (path) => /\.wrangler$|\.dev\.vars$/.test(path);
for (const path of [
  "src",
  "examples",
  "scripts",
  "migrations",
  "tools",
  "wrangler.toml",
  "tsconfig.json",
  "package.json",
]) {
  cpSync(path, join(folder, path), { recursive: true, filter: (source) => !isLocalState(source) });
}
symlinkSync(resolve("node_modules"), join(folder, "node_modules"));

function signalGroup({ child }, signal) {
  try {
    return process.kill(-child.pid, signal);
  } catch {
    return false;
  }
}

/** In a process group of its own, as a terminal would run it. */
function start(port = "0") {
  const env = { ...process.env, PORT: port };
  const child = spawn(process.execPath, ["scripts/start.ts"], { cwd: folder, env, detached: true });
  const run = { child, output: "", closed: once(child, "close").then(([code]) => code) };
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (run.output += text));
  runs.push(run);
  return run;
}

async function expectDemo(run) {
  await eventually(() => run.output.includes("npm run deploy") || run.child.exitCode !== null, "the demo", PATIENCE_MS);
  expect(run.output).toContain("eve@mailinator.com: 403 Please use a permanent email address.");
  expect(run.output).toMatch(/In the inbox: "Reset your .*password/);
  expect(run.output).toMatch(/denied by the rule "throwaway"\n.*: PasswordResetRequested delivered\n/);
  for (const page of run.output.match(/docs\/\S+/g)) expect(existsSync(page), page).toBe(true);
  for (const [label, text] of [
    ["Dashboard:", "Sign in"],
    ["Local inbox:", "Reset your"],
    ["Try it yourself", "Sign up"],
  ]) {
    expect(await (await fetch(new RegExp(`${label} +(\\S+)`).exec(run.output)[1])).text()).toContain(text);
  }
}

async function expectEnded(run, code) {
  expect(await run.closed, run.output).toBe(code);
  await eventually(() => !signalGroup(run, 0), "the end of every process");
}

async function countResets({ output }) {
  const headers = { authorization: `Bearer ${/Admin token: (\S+)/.exec(output)[1]}` };
  const url = `${/AUTHHOOKS_URL=(\S+)/.exec(output)[1]}/v1/apps/shop/events?type=PasswordResetRequested`;
  return (await (await fetch(url, { headers })).json()).events.length;
}

afterAll(() => {
  for (const run of runs) signalGroup(run, "SIGKILL");
  rmSync(folder, { recursive: true, force: true });
});

test("it shows the demo, stops cleanly, and runs again on its state", { timeout: 3 * PATIENCE_MS }, async () => {
  const variables = join(folder, ".dev.vars");
  writeFileSync(variables, "MINE=kept", { mode: 0o600 });
  const first = start();
  await expectDemo(first);
  const written = readFileSync(variables, "utf8");
  expect(written).toMatch(/^MINE=kept\nADMIN_TOKEN=\w{48}\nENCRYPTION_KEY=\S{44}\nALLOW_LOOPBACK_HANDLERS=true\n$/);
  await eventually(async () => (await countResets(first)) === 1);

  const meanwhile = start();
  await expectEnded(meanwhile, 1);
  expect(meanwhile.output).toContain("already running");
  signalGroup(first, "SIGINT");
  await expectEnded(first, 0);

  const second = start();
  await expectDemo(second);
  expect(readFileSync(variables, "utf8")).toBe(written);
  await eventually(async () => (await countResets(second)) === 2);
  second.child.kill("SIGTERM");
  await expectEnded(second, 0);
});

test("a PORT that is no port is refused by name", async () => {
  const run = start("http");
  await expectEnded(run, 1);
  expect(run.output).toContain("PORT must be");
});
