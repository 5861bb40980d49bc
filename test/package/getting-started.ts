/** Follows docs/getting-started.md as it stands: its five commands in one terminal, then its steps in Chromium. */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";
import { findChromium, OFFLINE } from "../browser/stage.ts";
import { blocksOf } from "../system/docs/support/markdown.ts";
import { hostEnv, root, run, scratch } from "./shell.ts";

/** It only ends a run that would never finish. */
const LIMIT_MS = 600_000;

/** Runs `script` until it prints the URL to open, and after `use` stops it as a terminal's Ctrl-C does. */
async function inTerminal(cwd, script, use) {
  const child = spawn("bash", ["-e", "-c", script], { cwd, env: { ...hostEnv, PORT: "0" }, detached: true });
  let output = "";
  let isOpen = true;
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  const closed = once(child, "close").then(() => (isOpen = false));
  try {
    for (const deadline = Date.now() + LIMIT_MS; !/^Open \S+\n/m.test(output); await sleep(100)) {
      assert.ok(isOpen && Date.now() < deadline, `Expected a URL to open from:\n${script}\nIt printed:\n${output}`);
    }
    const [, url, token] = /export AUTHHOOKS_URL=(\S+) AUTHHOOKS_TOKEN=(\S+)/.exec(output);
    await use({ app: /^Open (\S+)/m.exec(output)[1], url, token });
  } finally {
    if (isOpen) process.kill(-child.pid, "SIGINT");
    await closed;
  }
  assert.doesNotMatch(output, /^error|WARN|Warning/m);
}

async function submit(page, heading, expected) {
  const form = page.locator("form", { hasText: heading });
  await form.getByRole("button").click();
  await form.getByText(expected).waitFor();
}

async function opened(context, link) {
  return (await Promise.all([context.waitForEvent("page"), link.click()]))[0];
}

async function followSteps(context, { app, token }) {
  const page = await context.newPage();
  await page.goto(app);
  const inbox = page.frameLocator("iframe");
  await submit(page, "1. Sign up", "Please use a permanent email address.");
  await submit(page, "2. Sign up", "Signed up.");
  await inbox.locator("summary b", { hasText: /verify|confirm/i }).waitFor();
  await submit(page, "3. Forget", "on its way");

  const link = inbox.frameLocator("details[open] > iframe").locator('a[href*="/reset-password/"]').first();
  const reset = await opened(context, link);
  await reset.getByLabel("New password").fill("another horse battery");
  await submit(reset, "Choose a new password", "The password is changed.");
  const data = { email: "ada@shop.example", password: "another horse battery" };
  const signIn = await context.request.post(`${app}/api/auth/sign-in/email`, { data, headers: { origin: app } });
  assert.equal(signIn.status(), 200);

  const refusal = await opened(context, page.getByRole("button", { name: "Find the refusal" }));
  await refusal.getByLabel("Admin token").fill(token);
  await refusal.getByRole("button", { name: "Sign in" }).click();
  await refusal.getByText("throwaway").first().waitFor();
  const mail = await opened(context, page.getByRole("button", { name: "Find the reset mail" }));
  await mail.getByText("PasswordResetRequested").first().waitFor();
}

/** `spec` is what the reader sets AUTHHOOKS to. */
export async function followGettingStarted(spec) {
  const blocks = blocksOf(readFileSync(join(root, "docs/getting-started.md"), "utf8"));
  const [commands, rule] = ["sh", "json"].map((wanted) => blocks.find(({ language }) => language === wanted).code);
  assert.equal(commands.trim().split("\n").length, 5);
  const folder = join(scratch, "getting-started");
  const project = join(folder, "shop");
  mkdirSync(folder);

  const browser = await chromium.launch({ executablePath: findChromium(), args: OFFLINE });
  try {
    const context = await browser.newContext();
    context.setDefaultTimeout(120_000);
    const hosts = new Set();
    context.on("request", (request) => hosts.add(new URL(request.url()).hostname));
    await inTerminal(folder, commands.replace("git+https://…", spec), (printed) => followSteps(context, printed));
    assert.deepEqual([...hosts], ["127.0.0.1"]);

    const file = join(project, "authhooks.json");
    const configuration = JSON.parse(readFileSync(file, "utf8"));
    JSON.parse(readFileSync(join(project, configuration.$schema), "utf8"));
    writeFileSync(file, JSON.stringify({ ...configuration, rules: [...configuration.rules, JSON.parse(rule)] }));
    await inTerminal(project, "npm start", async ({ app, url, token }) => {
      const page = await context.newPage();
      await page.goto(app);
      await page.getByLabel("Email address").first().fill("kim@elsewhere.example");
      await submit(page, "1. Sign up", "Staff only.");
      const env = { ...hostEnv, AUTHHOOKS_URL: url, AUTHHOOKS_TOKEN: token };
      assert.match(await run(project, ["npx", "--no", "authhooks", "check"], env), /The service works/);
    });
  } finally {
    await browser.close();
  }
}
