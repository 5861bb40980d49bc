import { describe, expect, test } from "vitest";
import { deny, receiver } from "../support/receiver.ts";
import { QUICK_CUTOFF, useStage } from "./fixture.ts";
import { find, follow, PHONE, press, signUp, textOf } from "./stage.ts";

const { api, visit, trySignUp, listed, decided, appWith } = await useStage();

test("an outage shows at a glance, its cause is two clicks away, and one replay mends it all", async () => {
  const [crm, audit] = [await receiver({ status: 503, body: "database is in maintenance" }), await receiver()];
  const handlers = Object.entries({ crm, audit }).map(([id, { url }]) => ({ id, url, events: ["after_*"] }));
  await api("PUT", "shop", { handlers, retry: { ...QUICK_CUTOFF, scope: "failed" } });
  await api("POST", "shop/events", { events: ["ann", "bob", "cy", "di", "ed"].map((id) => signUp(id)) });
  await expect.poll(() => listed("shop", "status=failed")).toHaveLength(5);

  const page = await visit("/");
  expect(await textOf(page, "tr:has-text('shop')")).toContain("Unhealthy");
  await follow(page, "shop");
  expect(await textOf(page, ".alert.bad")).toMatch(/crm is unhealthy.*status 503/s);
  expect(await textOf(page, ".alert.warn")).toContain("5 events failed for good");
  expect(await page.getByRole("img", { name: /AFTER deliveries.* 5 gave up/ }).count()).toBe(1);
  expect(await page.title()).toBe("Overview · shop · authhooks");

  await follow(page, "See failed events");
  await follow(page, "after_user_create");
  expect(await textOf(page, ".timeline")).toMatch(/crm answered with status 503.*database is in maintenance/s);

  await crm.reply({ hang: true });
  await follow(page, "Overview");
  await press(page, "Replay all failed");
  await press(page, "Start replay");
  await expect.poll(() => textOf(page, "#live")).toMatch(/5 deliveries still to go.*Completed.*5 deliveries opened/s);
  expect(await page.getByRole("progressbar").getAttribute("value")).toBe("1");

  await crm.reply({});
  await crm.release();
  await expect.poll(() => textOf(page, "#live")).toContain("No delivery is waiting");
  expect(await listed("shop", "status=delivered")).toHaveLength(5);
  await follow(page, "Overview");
  expect(await page.locator(".alert").count()).toBe(0);
  expect(await textOf(page, "tr:has-text('crm')")).toContain("Healthy");
});

test("from nothing to a tested handler, led by the empty pages", async () => {
  const hook = await receiver();
  const page = await visit("/admin");
  await page.getByLabel("Id").fill("fresh");
  await press(page, "Create app");
  await follow(page, "Add handler");

  await page.getByLabel("Id", { exact: true }).fill("crm");
  await page.getByLabel("URL").fill("ftp://crm.example/hook");
  await page.getByLabel("Extra headers").fill("X-Team: growth: east");
  await page.getByLabel("after_user_create").check();
  await press(page, "Add handler");
  expect(await page.getByLabel("URL").getAttribute("aria-invalid")).toBe("true");
  await page.getByLabel("URL").fill(hook.url);
  await press(page, "Add handler");

  await press(page, "Show secret");
  expect(await textOf(page, "#secret")).toBe((await api("GET", "fresh/handlers/crm/secret")).secret);
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  await page.getByRole("button", { name: "Copy" }).click();
  await expect.poll(() => page.evaluate(() => navigator.clipboard.readText())).toBe(await textOf(page, "#secret"));
  await follow(page, "Test");
  await press(page, "Send test");
  expect(await textOf(page)).toContain("The handler accepted the event");
  expect(await hook.requests()).toMatchObject([
    { headers: { "x-team": "growth: east" }, json: { type: "after_user_create", test: true } },
  ]);

  await page.goto("/admin");
  await page.getByLabel("Id").fill("fresh");
  await press(page, "Create app");
  expect(await textOf(page, "[role=alert]")).toContain("is taken");
  expect((await api("GET", "fresh")).handlers).toHaveLength(1);
});

describe("handlers", () => {
  test("are edited without losing a field, a header or the secret", async () => {
    const fields = { events: ["after_*", "user_sync"], secret: "kept", headers: { "x-key": "kept too" } };
    const limits = { format: "skygear", ordered: true, max_per_second: 2.5, timeout_seconds: 7, on_failure: "allow" };
    const hook = await appWith("edits", ["crm"], { ...fields, ...limits });
    const stored = await api("GET", "edits/handlers/crm");
    const page = await visit("/admin/apps/edits/handlers/crm");
    await page.getByLabel("Requests in flight").fill("3");
    await press(page, "Save handler");

    expect(await api("GET", "edits/handlers/crm")).toEqual({ ...stored, max_concurrency: 3, version: 2 });
    expect((await api("GET", "edits/handlers/crm/secret")).secret).toBe("kept");
    await api("POST", "edits/handlers/crm/test");
    expect((await hook.requests())[0].headers["x-key"]).toBe("kept too");
  });

  test("are not overwritten from a page that is out of date", async () => {
    await appWith("stale", ["crm"]);
    const page = await visit("/admin/apps/stale/handlers/crm");
    await api("PATCH", "stale/handlers/crm", { ordered: true });
    await press(page, "Save handler");
    expect(await textOf(page, "[role=alert]")).toContain("has changed since this page was opened");
    expect((await api("GET", "stale/handlers/crm")).ordered).toBe(true);
  });

  test("are reordered, paused, rotated, removed, and brought back from the history", async () => {
    await appWith("chain", ["first", "second"]);
    const ids = async () => (await api("GET", "chain")).handlers.map(({ id }) => id);
    const page = await visit("/admin/apps/chain/handlers");
    await press(page, "Move second up");
    expect(await ids()).toEqual(["second", "first"]);
    await press(page, "Pause first");
    await api("POST", "chain/events", { events: [signUp("ann")] });
    expect(await textOf(page, "tr:has-text('first')")).toContain("Paused");

    const { secret } = await api("GET", "chain/handlers/first/secret");
    await follow(page, "first");
    await follow(page, "Secret");
    await press(page, "Rotate secret");
    expect(await textOf(page)).toContain("A rotation is under way");
    expect((await api("GET", "chain/handlers/first/secret")).secret).not.toBe(secret);

    await page.goto("/admin/apps/chain/handlers/first");
    await press(page, "Remove handler");
    expect([await textOf(page), await ids()]).toEqual([
      expect.stringContaining("1 open delivery to first"),
      ["second", "first"],
    ]);
    await press(page, "Cancel them and go on");
    expect(await ids()).toEqual(["second"]);

    await follow(page, "History");
    expect(await textOf(page)).toMatch(/first .* removed.*A secret.*first\.enabled true → false.*order of handlers/s);
    await follow(page, "Version 1");
    await press(page, "Restore this version");
    expect(await textOf(page, "[role=status]")).toContain("first is back with a new secret");
    expect(await ids()).toEqual(["first", "second"]);
  });
});

test("settings are saved without losing any, a key is made and used, and the app is deleted", async () => {
  const settings = { before: { stop_on_deny: true }, event_types: ["a.b", "c.d"], origins: ["https://shop.example"] };
  const stored = await api("PUT", "tidy", { ...settings, bindings: ["HANDLER_MAIL"], verify_criteria: "all" });
  const page = await visit("/admin/apps/tidy/keys");
  await page.getByLabel("manage").check();
  await press(page, "Create key");

  const manager = await visit("/admin", { token: await textOf(page, "#new-key") });
  await follow(manager, "Settings");
  await manager.getByLabel("Keep events for").fill("7");
  await press(manager, "Save settings");
  expect(await textOf(manager, "#field-retention_days-note")).toBe("must be at least 30");
  await manager.getByLabel("Keep events for").fill("90");
  await press(manager, "Save settings");
  expect(await api("GET", "tidy")).toEqual({ ...stored, retention_days: 90, version: 2 });

  await press(page, "Revoke");
  await follow(manager, "Events");
  expect(await textOf(manager, "h1")).toBe("Sign in");

  await follow(page, "Settings");
  await page.getByLabel("Type tidy to confirm").fill("tidy");
  await press(page, "Delete app");
  await expect(api("GET", "tidy")).rejects.toThrow("AppNotFound");
  await press(page, "Sign out");
  await page.goto("/admin");
  expect(await textOf(page, "h1")).toBe("Sign in");
});

test("events are paged, filtered, found by id, redelivered, cancelled and replayed", async () => {
  const hook = await appWith("busy", ["crm"]);
  await api("PUT", "busy/handlers/later", { url: hook.url, events: ["after_*"], enabled: false });
  const { events } = await api("POST", "busy/events", {
    events: Array.from({ length: 55 }, (_, n) => signUp(`u${n}`)),
  });
  await expect.poll(() => listed("busy", "handler=crm&status=delivered")).toHaveLength(55);
  const page = await visit("/admin/apps/busy/events");
  const rows = () => page.locator("tbody tr").count();
  expect(await rows()).toBe(50);
  await follow(page, "Older events");
  expect(await rows()).toBe(5);

  await find(page, events[3].id);
  await follow(page, "after_user_create");
  await press(page, "Redeliver to crm");
  await expect.poll(() => textOf(page, ".timeline")).toContain("Attempt 2 · redelivery");
  await press(page, "Cancel the delivery to later");
  expect(await textOf(page, "tr:has-text('later')")).toContain("Cancelled");

  await follow(page, "Events");
  await page.getByLabel("User id", { exact: true }).fill("u7");
  await page.getByLabel("From (UTC)").fill("2020-01-01T00:00");
  await press(page, "Filter");
  expect(await rows()).toBe(1);
  await follow(page, "Replay these…");
  await page.getByLabel("Send each event to").selectOption("crm");
  await press(page, "Count what it would send");
  await press(page, "Start replay");
  expect((await hook.received(57)).at(-1).json.payload.user.id).toBe("u7");
});

test("markup in a payload, a response, a denial or the address stays text", async () => {
  const markup = `"'></pre></textarea><img id=planted src=x onerror=alert(1)><script>alert(1)</script>`;
  const [crm, gate] = [await receiver({ status: 500, body: markup }), await receiver(deny(markup))];
  const handlers = [
    { id: "crm", url: crm.url, events: ["after_*"] },
    { id: "gate", url: gate.url, events: ["before_*"] },
  ];
  await api("PUT", "markup", { handlers, retry: QUICK_CUTOFF });
  const { events } = await api("POST", "markup/events", { events: [signUp(markup, { [markup]: markup })] });
  await expect.poll(() => listed("markup", "status=failed")).toHaveLength(1);
  await api("POST", "markup/replays", { filter: { user_id: markup } });
  const page = await visit("/admin/apps/markup/handlers/gate/test");
  const expectText = async (selector) => {
    expect(await textOf(page, selector), page.url()).toContain("<img id=planted");
    expect(await page.locator("#planted, main script").count(), page.url()).toBe(0);
  };

  await press(page, "Send test");
  await expectText(".card:has(h2:text('Response'))");
  await page.goto(`/admin/apps/markup/events/${events[0].id}`);
  await expectText(".timeline");
  await expectText(".card:has(h2:text('Payload'))");
  await follow(page, "Replays");
  await expectText("table");
  await page.goto(`/admin/apps/markup/events?user_id=${encodeURIComponent(markup)}`);
  await expectText("table");
  expect(await page.getByLabel("User id", { exact: true }).inputValue()).toBe(markup);
  await trySignUp("markup", { id: markup, email: `${markup}@x.example` }, { request_id: markup });
  await expect.poll(() => decided("markup")).toHaveLength(1);
  await find(page, markup);
  await expectText("h1");
  await expectText(".steps");
  await follow(page, `Erase ${markup}`);
  await expectText("h1");
  await follow(page, "Decisions");
  await follow(page, "before_user_create");
  await expectText(".timeline");
  await expectText(".facts");
  await page.goto(`/admin/apps/${encodeURIComponent(markup)}`);
  await expectText("header");
  expect(await page.evaluate(() => document.cookie)).toBe("");
});

test("it works by keyboard alone, and without scripts", async () => {
  await appWith("keys-only", ["crm"]);
  const page = await visit("/admin/apps/keys-only/handlers", { javaScriptEnabled: false });
  await page.keyboard.press("Tab");
  expect(await textOf(page, ":focus")).toBe("Skip to content");
  await page.keyboard.press("Enter");
  for (const name of ["Send auth mails", "Notify a chat", "Add handler", "crm", "Pause"]) {
    await page.keyboard.press("Tab");
    expect(await textOf(page, ":focus")).toBe(name);
  }
  await page.keyboard.press("Enter");
  await expect.poll(async () => (await api("GET", "keys-only/handlers/crm")).enabled).toBe(false);
});

test("no page is wider than a phone, even with the longest names, and dark is dark", async () => {
  const [app, id] = ["w".repeat(63), "m".repeat(63)];
  await appWith(app, [id]);
  const long = "x".repeat(300);
  const gate = await receiver(deny(long), { status: 500 });
  await api("PUT", `${app}/handlers/${"g".repeat(63)}`, { url: gate.url, events: ["before_*", "authhooks.*"] });
  for (let n = 0; n < 2; n++) await trySignUp(app, { id: long, email: `${long}@x.example` });
  await expect.poll(() => decided(app)).toHaveLength(2);
  const rules = [{ id: "r".repeat(63), if: { email: [`@${"d".repeat(63)}.example`] }, message: "x".repeat(200) }];
  await api("PUT", app, { ...(await api("GET", app)), rules });
  const decision = (await decided(app))[1];
  await api("POST", `${app}/keys`, { scopes: ["read"], name: "k".repeat(100) });
  const { events } = await api("POST", `${app}/events`, { events: [signUp("x".repeat(300))] });
  await api("POST", `${app}/replays`, { filter: { user_id: "x".repeat(300) } });
  const page = await visit("/admin", { ...PHONE, colorScheme: "dark" });
  const sections = ["", "events", `events/${events[0].id}`, "handlers", `handlers/${id}`, `handlers/${id}/secret`];
  const ofPeople = ["decisions", `decisions/${decision.id}`, `people?person=${long}`, `erase?person=${long}`];
  const paths = [
    ...sections,
    ...ofPeople,
    `handlers/${"g".repeat(63)}`,
    `search?q=y${long}`,
    "rules",
    "alerts",
    "replays",
    "history",
    "history/1",
    "settings",
    "keys",
  ].map((it) => `/apps/${app}/${it}`);
  for (const path of ["", ...paths]) {
    await page.goto(`/admin${path}`);
    const cutOff = await page.evaluate(() =>
      [document.documentElement, ...document.querySelectorAll(".card")].filter((it) => it.scrollWidth > it.clientWidth),
    );
    expect(cutOff, path).toEqual([]);
  }
  expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe("rgb(13, 14, 18)");
});
