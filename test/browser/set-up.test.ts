/** Ordinary steps of setting an app up, and what the pages say when a step does not have its effect. */
import { expect, test } from "vitest";
import { allow, deny, receiver } from "../support/receiver.ts";
import { useStage } from "./fixture.ts";
import { follow, PHONE, press, resetMail, signUp, textOf } from "./stage.ts";

const { api, visit, trySignUp } = await useStage();
const noFunction = (type) => ({ ...deny(`The receiver has no function for ${type}.`), when: type });

test("a new BEFORE handler fails no sign-up: it starts paused, and goes live after a test of each type", async () => {
  const hook = await receiver({ status: 401 });
  const page = await visit("/admin");
  await page.getByLabel("Id").fill("careful");
  await press(page, "Create app");
  expect((await api("GET", "careful")).retry.scope).toBe("failed");
  await follow(page, "Add handler");
  expect(await page.getByLabel("Patterns").getAttribute("placeholder")).not.toContain("before_");
  await page.getByLabel("Id", { exact: true }).fill("gate");
  await page.getByLabel("URL").fill(hook.url);
  await page.getByLabel("before_user_create").check();
  await page.getByLabel("before_session_create").check();
  await press(page, "Add handler");
  expect([await trySignUp("careful", { id: "ann" }), await hook.count()]).toEqual([200, 0]);
  expect(await textOf(page, ".alert.warn")).toContain("gate is paused");

  await follow(page, "Go on to the test");
  await hook.reply(noFunction("before_session_create"), allow());
  await press(page, "Send test");
  expect(await textOf(page)).toMatch(/1 of 2 types passed.*before_session_create\s+The receiver is misconfigured/s);
  expect(await textOf(page, ".alert.bad")).toContain("has no function for before_session_create");
  await page.getByLabel("Type").selectOption("before_user_create");
  await press(page, "Send test");
  expect(await page.getByRole("button", { name: "Go live" }).count()).toBe(0);

  await hook.reply(deny("Closed"));
  await page.getByLabel("Type").selectOption("Every BEFORE type");
  await press(page, "Send test");
  await press(page, "Go live");
  expect(await trySignUp("careful", { id: "bob" })).toBe(403);
});

test("a misconfigured receiver shows in the list of apps and on the overview", async () => {
  const { url } = await receiver(noFunction("before_user_create"), allow());
  await api("PUT", "locked", { handlers: [{ id: "gate", url, events: ["before_*"] }] });
  expect(await trySignUp("locked", { id: "ann" })).toBe(403);
  await expect.poll(async () => (await api("GET", "locked/stats")).handlers[0].health).toBe("misconfigured");
  const page = await visit("/admin");
  expect(await textOf(page, "tr:has-text('locked')")).toContain("Misconfigured");
  await follow(page, "locked");
  expect(await textOf(page, ".alert.bad")).toMatch(/because gate is misconfigured.*before_user_create/s);
  await follow(page, "Send a test");
  await press(page, "Send test");
  expect(await textOf(page)).toMatch(/17 of 18 types passed/);
});

test("a type that is never asked is named beside its handler, and a vanished mail on the overview", async () => {
  const { url } = await receiver(allow());
  await api("PUT", "unasked", { handlers: [{ id: "gate", url, events: ["before_user_create"] }] });
  await api("POST", "unasked/events", { events: [signUp("ann"), resetMail("ann")] });
  const page = await visit("/admin/apps/unasked", PHONE);
  expect(await page.locator(".alert.warn").allInnerTexts()).toEqual([
    expect.stringContaining("does not guard before_user_create"),
    expect.stringContaining("no handler took 1 event of PasswordResetRequested"),
  ]);
  expect(await textOf(page, "tr:has-text('gate')")).toMatch(/1\swarning/);
  await follow(page, "Handlers");
  expect(await textOf(page, "tr:has-text('gate')")).toContain("does not guard before_user_create");
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(PHONE.viewport.width);
  await follow(page, "gate");
  expect(await textOf(page, ".alert.warn")).toContain("does not guard before_user_create");
});

test("a filter that cannot match is named while it is typed, and refused beside its field", async () => {
  await api("PUT", "typed", { handlers: [{ id: "crm", url: (await receiver()).url, events: ["after_*"] }] });
  const page = await visit("/admin/apps/typed/handlers/crm");
  await page.getByLabel("Filter", { exact: true }).fill('{"payload.identities[0].id": "i1"}');
  await expect.poll(() => textOf(page, "#filter-count")).toContain('write "payload.identities.0.id"');
  await press(page, "Save handler");
  expect(await textOf(page, "#field-filter-note")).toContain('write "payload.identities.0.id"');
});

test("copies are counted apart, and one press stops them", async () => {
  const [mail, crm] = [await receiver(), await receiver({ status: 500, delayMs: 300 }, { status: 500 }, {})];
  const handlers = Object.entries({ mail, crm }).map(([id, { url }]) => ({ id, url, events: ["after_*"] }));
  await api("PUT", "copied", { handlers, retry: { initial_seconds: 0.5, max_seconds: 0.5 } });
  const stored = await api("GET", "copied");
  await api("POST", "copied/events", { events: [signUp("ann")] });
  await expect.poll(async () => (await api("GET", "copied/stats")).handlers[0].after.copies).toBe(2);
  const page = await visit("/admin/apps/copied");
  expect(await textOf(page, "[aria-label='AFTER events']")).toMatch(/Delivered\s+2\s.*plus 2 copies/s);
  expect(await textOf(page, ".alert.warn")).toContain("2 copies went to handlers that already had the event");
  await press(page, "Retry only the failed handler");
  expect(await api("GET", "copied")).toEqual({ ...stored, version: 2, retry: { ...stored.retry, scope: "failed" } });
  expect(await page.locator(".alert.warn").count()).toBe(0);
});

test("a BEFORE type that is added to a live handler brings the advice to test it", async () => {
  const { url } = await receiver(allow());
  await api("PUT", "widened", { handlers: [{ id: "gate", url, events: ["before_user_create"] }] });
  const page = await visit("/admin/apps/widened/handlers/gate");
  await page.getByLabel("before_session_create").check();
  await press(page, "Save handler");
  expect(await textOf(page, ".alert.warn")).toContain("gate now decides on before_session_create. Test it");
});
