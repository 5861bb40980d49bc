/** The questions that an operator comes with. */
import { readFile } from "node:fs/promises";
import { describe, expect, test } from "vitest";
import { allow, deny, receiver } from "../support/receiver.ts";
import { QUICK_CUTOFF, useStage } from "./fixture.ts";
import { find, follow, PHONE, press, resetMail, signUp, textOf } from "./stage.ts";

const { api, visit, trySignUp, listed, decided, keyFor, appWith, questions } = await useStage();

const figure = (page, name) => page.locator(`.figures > div:has(dt:text-is('${name}')) b`);
const rowsOf = (page, title) => page.locator(`.card:has(h2:text('${title}')) tbody tr`).allInnerTexts();

async function gatedApp(app, reply, settings = {}) {
  const gate = await receiver(reply);
  await api("PUT", app, { handlers: [{ id: "gate", url: gate.url, events: ["before_user_create"] }], ...settings });
  return gate;
}

describe("sign-ins", () => {
  test("a failing BEFORE handler is the first thing on the overview, and either way out lets people in", async () => {
    const gate = await gatedApp("gated", allow());
    const second = await receiver(allow());
    await api("PUT", "gated/handlers/second", { url: second.url, events: ["before_user_create"] });
    expect(await trySignUp("gated", { id: "ann" })).toBe(200);
    await gate.reply(deny("Closed"));
    expect(await trySignUp("gated", { id: "bob" })).toBe(403);
    await gate.reply({ status: 500 });
    for (const id of ["cy", "di", "ed"]) expect(await trySignUp("gated", { id })).toBe(502);
    await expect.poll(async () => (await api("GET", "gated/stats")).before.calls).toBe(5);

    const page = await visit("/admin/apps/gated");
    expect(await textOf(page, "#live > :first-child")).toMatch(
      /Sign-ups are failing, because gate fails.*status 500.*on_failure: "allow".*anyone gets through.*Pause it.*unchecked/s,
    );
    const figures = await page.locator(".figures").first().locator("b").allInnerTexts();
    expect(figures).toEqual(["1", "1", "3", expect.stringMatching(/^[\d.]+ m?s$/)]);
    expect(await page.getByRole("img", { name: "Sign-ups: 1 allowed, 1 denied, 3 failed" }).count()).toBe(1);

    await press(page, "Allow on failure of gate");
    expect(await trySignUp("gated", { id: "flo" })).toBe(200);
    expect(await textOf(page, "#live > :first-child")).toMatch(/gate is failing, and is being skipped.*unchecked/s);

    const asked = await gate.count();
    await press(page, "Pause gate");
    expect([await trySignUp("gated", { id: "gus" }), await gate.count()]).toEqual([200, asked]);
    expect(await textOf(page, "#live > :first-child")).toMatch(/gate is paused.*go through unchecked/s);
  });

  test.for([
    ["Sign-ins", "before_session_create"],
    ["Sign-ups and other operations", "before_user_update"],
  ])("the overview says that %s are failing when the handler also takes %s", async ([noun, type]) => {
    const app = type.replaceAll("_", "-");
    await gatedApp(app, { status: 500 });
    await api("PATCH", `${app}/handlers/gate`, { events: ["before_user_create", type] });
    expect(await trySignUp(app, { id: "ann" })).toBe(502);
    await expect.poll(async () => (await api("GET", `${app}/stats`)).before.failed).toBe(1);
    expect(await textOf(await visit(`/admin/apps/${app}`), ".alert.bad strong")).toBe(
      `${noun} are failing, because gate fails`,
    );
  });

  test("pausing a BEFORE handler says that operations go through unchecked, and no page calls it healthy", async () => {
    await gatedApp("paused", allow());
    const crm = await receiver();
    await api("PUT", "paused/handlers/crm", { url: crm.url, events: ["after_*"] });
    await trySignUp("paused", { id: "ann" });
    await api("POST", "paused/events", { events: [signUp("ann")] });
    await expect.poll(() => listed("paused", "status=delivered")).toHaveLength(1);

    const page = await visit("/admin/apps/paused/handlers");
    await press(page, "Pause gate");
    for (const said of [questions.at(-1), await textOf(page, ".alert.warn")]) {
      expect(said).toContain("Operations will go through unchecked");
      expect(said).not.toContain("wait");
    }
    for (const [path, row] of Object.entries({
      "/apps/paused/handlers": "gate",
      "/apps/paused": "gate",
      "": "paused",
    })) {
      await page.goto(`/admin${path}`);
      expect(await textOf(page, `tr:has(.name:text-is('${row}')) .status`), path).toBe("Paused: unchecked");
    }

    await page.goto("/admin/apps/paused/handlers/gate");
    await press(page, "Resume gate");
    await page.getByLabel(/^Enabled/).uncheck();
    await press(page, "Save handler");
    expect(await textOf(page, ".alert.warn")).toContain("Operations will go through unchecked");
    await press(page, "Pause crm");
    expect(await textOf(page, ".alert.warn")).toBe("Its AFTER events wait until it is resumed.");
  });

  test("decisions say which handler refused and why, and are filtered", async () => {
    const [broken, tagger] = [await receiver({ status: 500 }), await receiver(allow({ metadata: { plan: "free" } }))];
    const gate = await receiver(allow(), { ...deny("Closed to this domain"), when: "kim@" });
    const handlers = Object.entries({ broken, tagger, gate }).map(([id, { url }]) => {
      return { id, url, events: ["before_*"], on_failure: "allow" };
    });
    await api("PUT", "why", { handlers });
    await trySignUp("why", { id: "u1", email: "ann@shop.example" });
    await trySignUp("why", { id: "u2", email: "kim@shop.example" }, { request_id: "req-7", ip_address: "203.0.113.9" });
    await expect.poll(() => decided("why")).toHaveLength(2);

    const page = await visit("/admin/apps/why/decisions", PHONE);
    expect(await page.locator("tbody tr").count()).toBe(2);
    await page.getByText("Filters").click();
    await page.getByLabel("Outcome").selectOption("denied");
    await press(page, "Filter");
    expect(await textOf(page, "tbody")).toMatch(/Denied.*kim@shop.example.*gate: denied · 200 Closed to this domain/s);
    await follow(page, "before_user_create");
    expect(await textOf(page, ".timeline")).toMatch(
      /broken failed, and was skipped.*Status 500.*tagger allowed it.*changed metadata.*gate denied it.*Closed to this/s,
    );
    expect(await textOf(page, ".facts")).toMatch(/kim@shop.example.*u2.*req-7.*203.0.113.9/s);
  });

  test("a flood of refusals is said to be only counted", async () => {
    await gatedApp("flood", deny("Closed"));
    // More than two minutes' worth, in case the minute turns meanwhile.
    for (let sent = 0; sent < 1250 && !(await api("GET", "flood/decisions?limit=1")).unrecorded; sent += 50) {
      await Promise.all(Array.from({ length: 50 }, (_, n) => trySignUp("flood", { id: `bot-${sent + n}` })));
    }
    await expect.poll(async () => (await api("GET", "flood/decisions?limit=1")).unrecorded).toBeTruthy();
    const page = await visit("/admin/apps/flood/decisions");
    expect(await textOf(page, ".alert.warn")).toMatch(/\d+ decisions? (was|were) only counted.*600 a minute/s);
    await follow(page, "Older decisions");
    expect(await page.locator("tbody tr").count()).toBe(50);
  });
});

test("a handler's page starts with its own health, charts, decisions and attempts", async () => {
  const both = await receiver({ status: 422 }, { ...deny("Closed"), when: "before_user_create" });
  await appWith("single", ["other"]);
  await api("PUT", "single/handlers/both", { url: both.url, events: ["before_user_create", "after_user_create"] });
  await trySignUp("single", { id: "u1", email: "kim@shop.example" });
  await api("POST", "single/events", { events: [signUp("u2", { email: "ann@shop.example" })] });
  const page = await visit("/admin/apps/single/handlers/both", PHONE);

  await expect
    .poll(() => rowsOf(page, "Latest attempts"))
    .toEqual([expect.stringMatching(/ann@shop.example.*status 422/s)]);
  await expect
    .poll(() => rowsOf(page, "Latest decisions"))
    .toEqual([expect.stringMatching(/kim@shop.example.*Closed/s)]);
  expect(
    await page.getByRole("img", { name: /BEFORE calls: 0 allowed, 1 denied|AFTER deliveries: 0 delivered/ }).count(),
  ).toBe(2);
  expect(await page.locator("main h2").allInnerTexts()).toEqual([
    ...["BEFORE events", "BEFORE calls", "Latest decisions", "AFTER events", "AFTER deliveries", "Latest attempts"],
    ...["Settings", "Endpoint", "Events", "Delivery", "Remove"],
  ]);
  await follow(page, "All its events");
  expect(await textOf(page, "tbody")).toMatch(/ann@shop.example.*other · 200/s);
  expect(await textOf(page, "tbody")).toContain("both: pending · 422");
});

test("a 410, a Retry-After and an expired token each say why nothing is being sent", async () => {
  const [gone, busy] = [
    await receiver({ status: 410 }),
    await receiver({ status: 429, headers: { "retry-after": "200" } }),
  ];
  const handlers = [
    { id: "gone", url: gone.url, events: ["after_user_create"], disable_on_gone: true },
    { id: "busy", url: busy.url, events: ["after_user_create", "PasswordResetRequested"] },
  ];
  await api("PUT", "quiet", { handlers, secret_ttl_seconds: 1 });
  const { events } = await api("POST", "quiet/events", { events: [resetMail("ann"), signUp("ann")] });
  await expect.poll(() => listed("quiet", "status=failed")).toHaveLength(1);
  await expect.poll(async () => (await api("GET", "quiet")).version).toBe(2);

  const page = await visit("/admin/apps/quiet");
  expect(await textOf(page, "#live")).toMatch(
    /gone is paused.*1 delivery waits.*busy has asked for a break.*in \d min/s,
  );
  await follow(page, "history");
  expect(await textOf(page, "tbody")).toMatch(/by the service itself.*gone.enabled true → false/s);
  await page.goto(`/admin/apps/quiet/events/${events[0].id}`);
  expect(await textOf(page, "tbody")).toContain("secret fields have expired");
});

describe("people", () => {
  async function shopWithKim(app, id) {
    const [gate, mailer] = [await receiver(deny("Closed")), await receiver({ status: 202 })];
    const handlers = [
      { id: "gate", url: gate.url, events: ["before_*"] },
      { id: "mailer", url: mailer.url, events: ["after_user_create", "PasswordResetRequested"] },
    ];
    await api("PUT", app, { handlers });
    const kim = { id, email: "Kim@shop.example" };
    await trySignUp(app, kim, { request_id: "req-refused" });
    const publish = async (event, context) =>
      (await api("POST", `${app}/events`, { events: [event], context })).events[0];
    const created = await publish(signUp(id, kim), { request_id: "req-created" });
    const reset = await publish(resetMail(id));
    await publish(signUp("ann", { email: "ann@shop.example" }));
    await expect.poll(() => listed(app, "status=delivered")).toHaveLength(3);
    await expect.poll(() => decided(app)).toHaveLength(1);
    return { created, reset, decision: (await decided(app))[0] };
  }

  test("one box leads from an address, a user id, an event id or a request id to the same timeline", async () => {
    const { created, reset, decision } = await shopWithKim("people", 42);
    const page = await visit("/admin/apps/people/settings", { ...PHONE, token: await keyFor("people", "read") });
    const addresses = ["kim@SHOP.example", " Kim Lee <kim@shop.example>\u200b", "mailto:kim@shop.example"];
    const ids = ["42", '"42"', created.id, reset.id.toUpperCase(), decision.id, "req-refused", "req-created"];
    for (const text of [...addresses, ...ids]) {
      await find(page, text);
      expect(await rowsOf(page, "Timeline"), text).toEqual([
        expect.stringMatching(/PasswordResetRequested.*Delivered.*mailer · 202/s),
        expect.stringMatching(/after_user_create.*kim@shop.example/is),
        expect.stringMatching(/before_user_create.*Denied.*gate: denied · 200 Closed/s),
      ]);
    }
    expect(await textOf(page, "tr[aria-current]")).toContain("after_user_create");
    expect(await page.getByRole("link", { name: /Erase/ }).count()).toBe(0);
    for (const text of ["nobody@shop.example", "..", "a/b?c", "x".repeat(3000)]) {
      await find(page, text);
      expect(await textOf(page), text).toContain("Nothing found");
    }
  });

  test("Erase asks first, and then leaves nothing of that person", async () => {
    const { created } = await shopWithKim("erase", "auth0|kim/1");
    const page = await visit("/admin/apps/erase");
    await find(page, "kim@shop.example");
    await follow(page, "Erase auth0|kim/1");
    expect(await textOf(page)).toMatch(/Kim@shop.example.*cannot be undone.*2 events and 1 decision/is);
    expect((await api("GET", `erase/users/${encodeURIComponent("auth0|kim/1")}`)).erasure).toBe(null);

    await press(page, "Erase for good");
    await expect.poll(() => textOf(page, "#live")).toMatch(/Erasure completed.*Nothing is stored/s);
    await find(page, "kim@shop.example");
    expect(await textOf(page)).toContain("Nothing found");
    await follow(page, "Events");
    expect(await textOf(page, "tbody")).toMatch(/ann@shop.example.*Erased.*Erased/s);
    expect(await page.content()).not.toMatch(/kim/i);
    await find(page, created.id);
    expect(await textOf(page)).toContain("Its person was erased");
    expect(await page.getByRole("button", { name: /Redeliver/ }).count()).toBe(0);
  });

  test("the history says who changed a handler, by the key's name", async () => {
    await appWith("who", ["crm"]);
    const admin = await visit("/admin/apps/who/keys");
    await admin.getByLabel("Name").fill("night shift");
    await admin.getByLabel("manage").check();
    await press(admin, "Create key");
    expect(await textOf(admin, "tbody")).toMatch(/night shift.*No use recorded/s);

    await press(await visit("/admin/apps/who/handlers", { token: await textOf(admin, "#new-key") }), "Pause crm");
    await follow(admin, "Keys");
    expect(await textOf(admin, "tbody")).toMatch(/Last used in the hour from [\d-]+ \d\d:00 UTC/);
    await follow(admin, "History");
    expect(await textOf(admin, "tbody")).toMatch(/by the key night shift.*enabled true → false.*by the admin token/s);
  });
});

test("a pasted Slack URL is all that alerts need", async () => {
  await gatedApp("alarm", { status: 500 });
  const slack = await receiver();
  const page = await visit("/admin/apps/alarm");
  await follow(page, "Set up alerts");
  await page.getByLabel("Incoming webhook URL").fill(` ${slack.url}/T01/B02/x9Kq2LmZ7vB4nR8sT1wY `);
  await press(page, "Send alerts there");
  expect(await page.content()).not.toContain("x9Kq2LmZ7vB4nR8sT1wY");
  await press(page, "Send a test to slack");
  expect(await textOf(page)).toContain("The provider accepted the message");

  for (let n = 0; n < 6; n++) await trySignUp("alarm", { id: `u${n}` });
  expect((await slack.received(2))[1].json).toEqual({ text: expect.stringMatching(/gate.*is failing/) });
  await expect.poll(() => listed("alarm", "status=delivered")).toHaveLength(1);
  await follow(page, "Alerts");
  expect(await rowsOf(page, "Latest alerts")).toEqual([expect.stringMatching(/"gate" is failing.*Delivered/s)]);
  await follow(page, "Overview");
  expect(await textOf(page)).not.toContain("Nobody is told");
});

test("a replay counts first, and leaves out cancelled deliveries and reset mails unless asked", async () => {
  const [crm, later] = [await receiver({ status: 500 }), await receiver()];
  const handlers = [
    { id: "crm", url: crm.url, events: ["after_user_create", "PasswordResetRequested"] },
    { id: "later", url: later.url, events: ["after_user_create"], enabled: false },
  ];
  await api("PUT", "again", { handlers, retry: QUICK_CUTOFF });
  const { events } = await api("POST", "again/events", { events: [signUp("ann"), signUp("bob"), resetMail("ann")] });
  for (const { id } of events.slice(0, 2)) await api("POST", `again/events/${id}/cancel`, { handler: "later" });
  await api("PATCH", "again/handlers/later", { enabled: true });
  await expect.poll(() => listed("again", "status=failed")).toHaveLength(3);
  await crm.reply({});

  const page = await visit("/admin/apps/again");
  expect(await figure(page, "Gave up").getAttribute("class")).toContain("bad");
  await press(page, "Replay all failed");
  expect(await textOf(page)).toMatch(
    /Send 2 deliveries again\?.*crm was failing when it was last tried.*2 cancelled deliveries.*1 delivery with a token/s,
  );
  expect((await api("GET", "again/replays")).replays).toEqual([]);
  await press(page, "Start replay");
  await expect.poll(() => listed("again", "status=delivered")).toHaveLength(2);
  expect([await later.count(), (await listed("again", "status=failed")).length]).toEqual([0, 1]);

  await page.goto("/admin/apps/again/replays");
  await press(page, "Count what it would send");
  await page.getByLabel("Also send 2 cancelled deliveries").check();
  await page.getByLabel("Also send 1 delivery with a token").check();
  await press(page, "Start replay");
  await later.received(2);
  await expect.poll(() => listed("again", "status=delivered")).toHaveLength(3);
  await follow(page, "Overview");
  expect([
    await figure(page, "Gave up").innerText(),
    await page.locator("main .bad.toned, .chart .bad").count(),
  ]).toEqual(["3", 0]);
  await page.goto("/admin");
  expect(await page.locator("tr:has-text('again') .bad").count()).toBe(0);
});

test("filtered events download as NDJSON, past one page and with numbers as written", async () => {
  await appWith("export", ["crm"], { enabled: false, events: ["after_*", "PasswordResetRequested"] });
  await api("POST", "export/events", {
    events: [...Array.from({ length: 60 }, () => signUp("ann")), resetMail("ann")],
  });
  const priced = JSON.stringify({ events: [signUp("bob", { price: 0 })] }).replace(":0", ":19.90");
  const { events } = await api("POST", "export/events", priced);
  await expect.poll(() => listed("export")).toHaveLength(62);

  const page = await visit("/admin/apps/export/events?type=after_user_create");
  const [file] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("link", { name: "Download NDJSON" }).click(),
  ]);
  const lines = (await readFile(await file.path(), "utf8")).split("\n");
  expect([file.suggestedFilename(), lines.pop()]).toEqual([expect.stringMatching(/\.ndjson$/), ""]);
  expect(lines.map((line) => JSON.parse(line).type)).toEqual(Array(61).fill("after_user_create"));
  expect(lines.at(-1)).toContain('"price":19.90');
  await page.goto(`/admin/apps/export/events/${events[0].id}`);
  expect(await textOf(page, ".card:has(h2:text('Payload'))")).toContain('"price": 19.90');
});
