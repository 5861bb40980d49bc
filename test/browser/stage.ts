/** The service from the root `wrangler.toml`, and a Chromium to use it with. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { createTestHarness } from "wrangler";

export const ADMIN_TOKEN = "a-long-enough-admin-token-for-browsers";
export const PHONE = { viewport: { width: 360, height: 700 } };

export const OFFLINE = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

export function findChromium() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const candidates = names.flatMap((name) => folders.map((folder) => join(folder, name)));
  const found = process.env.CHROMIUM_PATH ?? candidates.find(existsSync);
  if (found) return found;
  throw new Error("No Chromium on PATH. Install it (apt-get install chromium), or set CHROMIUM_PATH.");
}

export async function openStage() {
  const executablePath = findChromium();
  const secrets = { ADMIN_TOKEN, ENCRYPTION_KEY: btoa("0123456789abcdef0123456789abcdef") };
  const harness = createTestHarness({
    workers: [{ configPath: "wrangler.toml", secrets, vars: { ALLOW_LOOPBACK_HANDLERS: "true" } }],
  });
  const { origin } = (await harness.listen()).url;
  await harness.getWorker().applyD1Migrations("DB");
  const browser = await chromium.launch({ executablePath, args: OFFLINE });
  const complaints = [];
  const questions = [];

  function send(method, path, body) {
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    return harness.fetch(`/v1/apps/${path}`, {
      method,
      headers,
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
  }

  /** The status that `before()` answers with. */
  async function trySignUp(app, user, context) {
    const response = await send("POST", `${app}/before`, {
      ...signUp(user.id, user),
      type: "before_user_create",
      context,
    });
    await response.text();
    return response.status;
  }

  async function api(method, path, body) {
    const response = await send(method, path, body);
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path}: ${text}`);
    return text && JSON.parse(text);
  }

  /** A new visitor at `path`, signed in with `token` unless that is `null`. */
  async function visit(path, { token = ADMIN_TOKEN, ...options } = {}) {
    const page = await browser.newPage({ baseURL: origin, ...options });
    page.setDefaultTimeout(60_000);
    page.on("pageerror", (error) => complaints.push(error.message));
    page.on("console", (line) => /Content.Security.Policy/i.test(line.text()) && complaints.push(line.text()));
    page.on("request", (request) => request.url().startsWith(origin) || complaints.push(`left for ${request.url()}`));
    page.on("dialog", (dialog) => {
      (dialog.type() === "confirm" ? questions : complaints).push(dialog.message());
      return dialog.accept();
    });
    await page.goto(path);
    if (token === null) return page;
    await page.getByLabel("Admin token or app key").fill(token);
    await press(page, "Sign in");
    return page;
  }

  return {
    origin,
    harness,
    api,
    trySignUp,
    visit,
    /** What pages have asked to be confirmed. */
    questions,
    /** Script errors, CSP violations and requests to other origins, on any page. */
    complaints,
    closePages: () => Promise.all(browser.contexts().map((context) => context.close())),
    close: () => Promise.all([browser.close(), harness.close()]),
  };
}

async function clickThrough(page, locator) {
  await Promise.all([page.waitForEvent("load"), locator.click()]);
}

/** Presses a button, and waits for the page it leads to. */
export function press(page, name) {
  return clickThrough(page, page.getByRole("button", { name, exact: true }));
}

export function follow(page, name) {
  return clickThrough(page, page.getByRole("link", { name, exact: true }).first());
}

export async function find(page, text) {
  await page.getByRole("searchbox").fill(text);
  await press(page, "Find");
}

export function textOf(page, selector = "main") {
  return page.locator(selector).innerText();
}

export function signUp(id, fields = {}) {
  return { type: "after_user_create", payload: { user: { id, ...fields }, identities: [{ id: `identity-${id}` }] } };
}

export function resetMail(id) {
  return { type: "PasswordResetRequested", payload: { identity_id: `identity-${id}`, reset_token: "a-reset-token" } };
}
