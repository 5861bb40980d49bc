/** examples/nextjs, built for production and used in Chromium. */
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { deny, receiver } from "../support/receiver.ts";
import { startExample } from "./example-app.ts";

const closers = [];
let app = null;

beforeAll(async () => {
  app = await startExample((close) => closers.unshift(close));
});

beforeEach(({ onTestFailed }) => onTestFailed(() => console.log(app.output())));

afterAll(async () => {
  for (const close of closers) await close();
});

const visit = () => app.stage.visit(app.env.BETTER_AUTH_URL, { token: null });
const press = (page, name) => page.getByRole("button", { name }).click();
const shows = (page, text) => page.getByText(text).waitFor();
const logs = (line) => expect.poll(app.output).toContain(line);
const sessionsOf = (email) => app.sql('SELECT 1 FROM session, "user" u WHERE u.id = "userId" AND email = $1', email);
const outbox = () => app.sql('SELECT 1 FROM "authhooksOutbox"');

async function submit(button, email) {
  const page = await visit();
  await page.getByLabel("Email address").fill(email);
  await page.getByLabel("Password").fill("correct horse battery");
  await press(page, button);
  return page;
}

async function signUp(email) {
  const page = await submit("Sign up", email);
  await shows(page, `Hello, ${email}`);
  return page;
}

test("the gate turns a stranger away, with its reason", async () => {
  await shows(await submit("Sign up", "eve@elsewhere.example"), "Sign-up is for staff only.");
  expect(await app.sql("SELECT 1 FROM \"user\" WHERE email LIKE 'eve@%'")).toEqual([]);
});

test("a member of staff signs up with the handler's metadata and signs out, and the handler hears of both", async () => {
  const page = await signUp("ada@shop.example");
  await shows(page, '{"plan":"trial"}');
  await press(page, "Sign out");
  await shows(page, "Welcome");

  for (const line of ["signed up", "logged in", "signed out"]) await logs(`ada@shop.example ${line}`);
  expect(await sessionsOf("ada@shop.example")).toEqual([]);
  await expect.poll(outbox).toEqual([]);
  expect(app.output()).not.toContain("should be placed last");
});

test("a denied sign-out in a server action keeps both the cookie and the session", async () => {
  const page = await signUp("kim@shop.example");
  const { url } = await receiver(deny("Finish your order first."));
  await app.stage.api("PUT", "shop/handlers/till", { url, events: ["before_session_delete"] });
  onTestFinished(() => app.stage.api("DELETE", "shop/handlers/till"));

  await press(page, "Sign out");
  await shows(page, "Finish your order first.");
  await page.reload();
  await shows(page, "Hello, kim@shop.example");
  expect(await sessionsOf("kim@shop.example")).toHaveLength(1);
});

test("in an outage a sign-up fails and a login works, and the cron job reports that login afterwards", async () => {
  const email = "lee@shop.example";
  const logins = () => app.output().split(`${email} logged in`).length - 1;
  const cron = (secret) =>
    fetch(`${app.env.BETTER_AUTH_URL}/api/outbox`, { headers: { authorization: `Bearer ${secret}` } });
  await signUp(email);
  await expect.poll(logins).toBe(1);
  await expect.poll(outbox).toEqual([]);

  app.link.cut();
  await shows(await submit("Sign up", "max@shop.example"), "This could not be completed.");
  await shows(await submit("Log in", email), `Hello, ${email}`);
  await logs("outbox_row_postponed");
  expect(await outbox()).toHaveLength(1);
  await app.link.mend();

  expect((await cron("a guess")).status).toBe(401);
  expect((await cron(app.env.CRON_SECRET)).status).toBe(200);
  expect(await outbox()).toEqual([]);
  await expect.poll(logins).toBe(2);
});
