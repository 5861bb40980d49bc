/** The overview of a new app, and the code that it offers. */
import { execFile } from "node:child_process";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { promisify } from "node:util";
import { betterAuth } from "better-auth";
import { getMigrations } from "better-auth/db/migration";
import { expect, onTestFinished, test, vi } from "vitest";
import { receiver } from "../support/receiver.ts";
import { useStage } from "./fixture.ts";
import { follow, press, textOf } from "./stage.ts";

const { api, visit, trySignUp, keyFor, appWith, origin } = await useStage();

const STAFF_ONLY = { id: "staff", unless: { email: ["@shop.example"] }, message: "Staff only." };
const ticked = async (page) =>
  (await page.locator(".checklist > .done h3").allTextContents()).map((title) => title.replace(": done", ""));

async function importSnippet(code) {
  const folder = await mkdtemp(join(tmpdir(), "authhooks-snippet-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  const file = join(folder, "hooks.ts");
  await writeFile(
    file,
    code.replace(/"authhooks\/(.*)"/g, (_, name) => JSON.stringify(resolve(`src/sdk/${name}.ts`))),
  );
  return import(file);
}

test("the steps tick themselves, from the HTTP snippet to the alerts, and then the list goes", async () => {
  await api("PUT", "fresh", {});
  const page = await visit("/admin/apps/fresh");
  expect(await textOf(page)).toContain("0 of 5 steps are done");
  await press(page, "Create an API key");
  const env = { PATH: process.env.PATH, AUTHHOOKS_KEY: await textOf(page, "#new-key") };
  await follow(page, "Overview");
  await follow(page, "HTTP");
  const { stdout } = await promisify(execFile)("sh", ["-c", await textOf(page, "#snippet")], { env });
  expect(stdout.match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(["200", "202"]);
  await expect.poll(() => ticked(page)).toEqual(["Connect your auth service", "First call seen"]);

  const { url } = await receiver();
  const mail = { id: "mail", url, format: "resend", events: ["PasswordResetRequested"] };
  const message = { from: "auth@shop.example", product: "Shop" };
  await api("PUT", "fresh", {
    rules: [STAFF_ONLY],
    handlers: [{ ...mail, message, headers: { authorization: "Bearer k" } }],
  });
  await follow(page, "Overview");
  expect((await ticked(page)).slice(2)).toEqual(["Add a rule", "Send mails"]);
  await follow(page, "Set up alerts");
  await page.getByLabel("Incoming webhook URL").fill(`${url}/slack`);
  await press(page, "Send alerts there");
  await follow(page, "Overview");
  expect(await page.locator(".checklist").count()).toBe(0);
});

test("each open step leads to its page", async () => {
  await api("PUT", "led", {});
  const page = await visit("/admin/apps/led?connect=supabase");
  expect(await textOf(page, "#snippet")).toBe(`${origin}/v1/apps/led/sources/supabase`);
  const pages = { "Connect Supabase": "Supabase", "Add a rule": "Rules", "Send auth mails": "Send auth mails" };
  for (const [link, heading] of Object.entries(pages)) {
    await follow(page, link);
    expect(await textOf(page, "h1")).toBe(heading);
    await page.goBack();
  }
});

test("the better-auth snippet guards a live app with no migration, and logins do not depend on it", async () => {
  await api("PUT", "live", { rules: [STAFF_ONLY] });
  const page = await visit("/admin/apps/live");
  const options = {
    database: new DatabaseSync(":memory:"),
    baseURL: "http://localhost",
    secret: "s".repeat(32),
    emailAndPassword: { enabled: true },
    user: { changeEmail: { enabled: true, updateEmailWithoutVerification: true } },
    logger: { disabled: true },
  };
  await (await getMigrations(options)).runMigrations();
  vi.stubEnv("AUTHHOOKS_KEY", await keyFor("live", "publish"));
  onTestFinished(() => vi.unstubAllEnvs());
  const { hooks } = await importSnippet(await textOf(page, "#snippet"));
  const auth = betterAuth({ ...options, plugins: [hooks] });
  const account = (email) => ({ body: { email, name: "Ada", password: "correct horse battery" }, asResponse: true });

  const signedUp = await auth.api.signUpEmail(account("ada@shop.example"));
  expect([signedUp.status, (await auth.api.signUpEmail(account("kim@else.example"))).status]).toEqual([200, 403]);
  const headers = { cookie: signedUp.headers.get("set-cookie").split(";")[0] };
  const change = await auth.api.changeEmail({ body: { newEmail: "ada@else.example" }, headers, asResponse: true });
  expect(change.status).toBe(403);
  await expect.poll(() => ticked(page)).toContain("First call seen");

  await api("DELETE", "live");
  expect((await auth.api.signInEmail(account("ada@shop.example"))).status).toBe(200);
});

test("an app with only rules has figures and its rules on the overview", async () => {
  await api("PUT", "ruled", { rules: [{ id: "tags", if: { alias: true }, mode: "monitor" }, STAFF_ONLY] });
  for (const email of ["a+1@shop.example", "b@else.example", "c@else.example"])
    await trySignUp("ruled", { id: "u", email });
  await expect.poll(async () => (await api("GET", "ruled/stats")).before.calls).toBe(3);
  const page = await visit("/admin");
  expect(await textOf(page, "tr:has-text('ruled')")).toMatch(/2 rules\s+Healthy/);
  await follow(page, "ruled");
  expect(await page.locator(".figures b").allInnerTexts()).toEqual(["1", "2", "0", expect.any(String)]);
  expect(await textOf(page, "tbody")).toMatch(/^staff\s+Enforced\s+2\s+0\s+tags\s+Monitoring\s+0\s+1\s*$/);
  expect(await textOf(page)).not.toContain("AFTER");
  await follow(page, "2");
  await expect.poll(() => page.reload().then(() => textOf(page))).toContain("c@else.example");
});

test("the checklist can be hidden for one app, and a read-only key gets it only by asking", async () => {
  await appWith("settled", ["crm"]);
  await appWith("other", ["crm"]);
  const page = await visit("/admin/apps/settled");
  await press(page, "Hide the checklist");
  expect(await page.locator(".checklist").count()).toBe(0);
  await page.goto("/admin/apps/other");
  expect(await page.locator(".checklist").count()).toBe(1);

  const reader = await visit("/admin/apps/other", { token: await keyFor("other", "read") });
  expect(await reader.locator(".checklist").count()).toBe(0);
  await follow(reader, "Events");
  await follow(reader, "Connect your auth service");
  expect(await reader.locator(".checklist :is(button, .button)").allInnerTexts()).toEqual(["Copy"]);
});
