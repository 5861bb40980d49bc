/** The forms hold every key of the configuration, and take values as people paste them. */
import { expect, test } from "vitest";
import { appSchema, handlerSchema } from "../../src/config/schema.ts";
import { receiver } from "../support/receiver.ts";
import { useStage } from "./fixture.ts";
import { follow, press, signUp, textOf } from "./stage.ts";

const { api, visit, listed, keyFor, appWith } = await useStage();

const fieldNames = (page) => page.locator("main [name]").evaluateAll((fields) => fields.map(({ name }) => name));
const noteOn = (page, name) => textOf(page, `[id="field-${name}-note"]`);
const DECLARED = [
  "org.created",
  { name: "invoice.sending", blocking: true, mutable: ["invoice.note", "invoice.to"] },
  { name: "sms.requested", secret_fields: ["sms.code"] },
];

test("every key of an app and of a handler has a field", async () => {
  await api("PUT", "whole", {});
  const page = await visit("/admin/apps/whole/settings");
  const { handlers: _handlers, rules: _rules, sources: _sources, warnings: _warnings, ...settings } = appSchema.shape;
  const keys = Object.entries(settings).flatMap(([name, schema]) => {
    const group = schema.unwrap?.().shape;
    return group ? Object.keys(group).map((key) => `${name}.${key}`) : [name];
  });
  expect(keys).toContain("before.log");
  expect(await fieldNames(page)).toEqual(expect.arrayContaining(keys));
  await follow(page, "Set up Supabase");
  const sourceKeys = Object.keys(appSchema.shape.sources.unwrap().shape.supabase.unwrap().unwrap().shape);
  expect(await fieldNames(page)).toEqual(expect.arrayContaining(sourceKeys.map((key) => `sources.supabase.${key}`)));
  await page.goto("/admin/apps/whole/new-handler");
  const { message, ...handler } = handlerSchema.shape;
  expect(await fieldNames(page)).toEqual(expect.arrayContaining(Object.keys(handler)));
  await page.goto("/admin/apps/whole/new-mail");
  const messageKeys = (await fieldNames(page)).map((name) => name?.split(".")[1]);
  expect(messageKeys).toEqual(expect.arrayContaining(Object.keys(message.unwrap().unwrap().shape)));
});

test("saving any form as it is changes nothing, for the admin and for a key", async () => {
  const { url } = await receiver();
  const filter = { "payload.user.id": { $in: ["a, b", 7] }, $or: [{ type: "user_sync" }, { "context.x": null }] };
  const handlers = [
    {
      id: "crm",
      url: `${url}?code=s3cr3t`,
      events: ["user_sync", "after_*", "user.created", "sms.requested"],
      filter,
      format: "standard",
      disable_on_gone: true,
      headers: { "x-key": "v" },
    },
    { id: "gate", url, events: ["invoice.sending"], before_retries: 2, on_failure: "allow" },
    { id: "slack", url: `${url}/slack`, events: ["authhooks.*"], format: "slack" },
  ];
  const settings = { event_types: DECLARED, before: { log: "all" }, secret_ttl_seconds: 90.5, spare_databases: ["DB"] };
  await api("PUT", "kept", { handlers, ...settings });
  const stored = await api("GET", "kept");
  for (const options of [{}, { token: await keyFor("kept", "manage") }]) {
    const page = await visit("/admin/apps/kept/settings", options);
    await press(page, "Save settings");
    expect(await textOf(page, ".alert.good")).toBe("Saved the settings.");
    for (const { id } of handlers) {
      await page.goto(`/admin/apps/kept/handlers/${id}`);
      await press(page, "Save handler");
      expect(await textOf(page, ".alert.good")).toBe(`Saved ${id}.`);
    }
  }
  expect(await api("GET", "kept")).toEqual(stored);
});

test("an app made here wipes tokens, and its settings take declarations in any layout", async () => {
  const page = await visit("/admin");
  await page.getByLabel("Id", { exact: true }).fill("made");
  await press(page, "Create app");
  expect((await api("GET", "made")).secret_ttl_seconds).toBe(3600);

  await follow(page, "Settings");
  const types = page.getByLabel("Your own event types");
  await types.fill('{"name": "invoice.sending", blocking: true}');
  await press(page, "Save settings");
  expect(await noteOn(page, "event_types")).toContain("is not valid JSON");
  await page.getByLabel("Decisions to record").selectOption("off");
  await page.getByLabel("Wipe tokens and codes after").fill("");
  const lines = DECLARED.map((type) => (type.name ? JSON.stringify(type, null, 2) : type)).join(",\n");
  for (const text of [lines, JSON.stringify(DECLARED, null, 2)]) {
    await types.fill(text);
    await press(page, "Save settings");
    expect(await textOf(page, ".alert.good")).toBe("Saved the settings.");
    expect(await api("GET", "made")).toMatchObject({
      event_types: DECLARED,
      before: { log: "off" },
      secret_ttl_seconds: null,
      version: 2,
    });
  }
  await page.getByLabel("Spare databases").fill("DB_MISSING");
  await press(page, "Save settings");
  expect(await noteOn(page, "spare_databases")).toContain("no D1 binding DB_MISSING");
});

test("a filter shows how many of the last 100 events it would match, as it is typed", async () => {
  await appWith("picky", ["crm"], { enabled: false });
  const users = (count, domain) =>
    Array.from({ length: count }, (_, n) => signUp(`u${n}`, { email: `u${n}@${domain}` }));
  await api("POST", "picky/events", { events: users(20, "shop.example") });
  const { events } = await api("POST", "picky/events", { events: users(93, "else.example") });
  await expect.poll(() => listed("picky", "limit=1000")).toHaveLength(113);
  const page = await visit("/admin/apps/picky/handlers/crm");
  const [filter, said] = [page.getByLabel("Filter"), () => textOf(page, "#filter-count")];

  await filter.fill('{"type": {"$regex": "a"}}');
  await expect.poll(said).toContain("$regex");
  await press(page, "Save handler");
  expect(await noteOn(page, "filter")).toContain("$regex");
  await filter.fill("{“type”: “user_sync”}");
  await expect.poll(said).toContain("curly quotes");
  await filter.fill(
    '{"payload.user.email": {"$endsWith": "@SHOP.example"}, "context.n": {"$ne": 12345678901234567891}}',
  );
  await expect.poll(said).toBe("7 of the last 100 events would match.");
  await press(page, "Save handler");

  await follow(page, "crm");
  expect([await said(), await filter.inputValue()]).toEqual([
    "7 of the last 100 events would match.",
    expect.stringContaining("12345678901234567891"),
  ]);
  await filter.fill("");
  await press(page, "Save handler");
  expect((await api("GET", "picky/handlers/crm")).filter).toBe(null);
  await follow(page, "History");
  expect(await textOf(page)).toContain("12345678901234567891");
  await follow(page, "Settings");
  expect(await textOf(page, "tbody >> nth=0")).toMatch(
    new RegExp(`DB\\s+#\\d+ to #${events.at(-1).seq}\\s+[\\d.]+ [kM]B`),
  );
});

test("a pasted secret and URL work, a doubtful secret is warned of, and none is lost with a refusal", async () => {
  await api("PUT", "pasted", {});
  const { url } = await receiver();
  const key = btoa("0123456789abcdef0123456789abcdef");
  const page = await visit("/admin/apps/pasted/new-handler");
  await page.getByLabel("Id", { exact: true }).fill("crm");
  await page.getByLabel("URL").fill(` ${url}\u200b`);
  await page.getByLabel("Signing secret").fill(`v1,whsec_${key} `);
  await press(page, "Add handler");
  expect([await noteOn(page, "secret"), (await page.content()).includes(key)]).toEqual([
    expect.stringContaining("Enter it again"),
    false,
  ]);
  await page.getByLabel("Signing secret").fill(`v1,whsec_${key} `);
  await page.getByLabel("after_user_create").check();
  await press(page, "Add handler");
  expect([
    (await api("GET", "pasted/handlers/crm")).url,
    (await api("GET", "pasted/handlers/crm/secret")).secret,
  ]).toEqual([url, `whsec_${key}`]);

  await page.getByLabel("New secret").fill(`whsk_${key}`);
  await press(page, "Rotate secret");
  expect(await page.getByLabel("New secret").getAttribute("aria-invalid")).toBe("true");
  await page.getByLabel("New secret").fill(key);
  await press(page, "Rotate secret");
  expect(await textOf(page, ".alert.warn >> nth=0")).toContain("whsec_");
});

test("a key that moves a handler to another origin is asked for its header values again", async () => {
  const hook = await appWith("moved", ["crm"], { headers: { "X-Key": "old" } });
  const page = await visit("/admin/apps/moved/handlers/crm", { token: await keyFor("moved", "manage") });
  await page.getByLabel("URL").fill("https://crm.example/hook");
  await press(page, "Save handler");
  expect(await page.getByLabel("Extra headers").getAttribute("aria-invalid")).toBe("true");
  expect(await textOf(page, "[role=alert]")).toContain("X-Key");
  expect((await api("GET", "moved/handlers/crm")).url).toBe(`${hook.url}/crm`);
  await page.getByLabel("Extra headers").fill("X-Key: new");
  await press(page, "Save handler");
  expect((await api("GET", "moved/handlers/crm")).url).toBe("https://crm.example/hook");
});

test("a date in a link's filter reaches the replay in whatever form it has, or is refused", async () => {
  await appWith("dates", ["crm"]);
  await api("POST", "dates/events", { events: [signUp("ann")] });
  await expect.poll(() => listed("dates", "status=delivered")).toHaveLength(1);
  const page = await visit("/admin");
  for (const since of ["2099-01-31", "4073500800", "2099-01-31T02:00:00%2B02:00", "2099-01-31T00:00:07.5Z"]) {
    await page.goto(`/admin/apps/dates/replays?to=crm&since=${since}`);
    await press(page, "Count what it would send");
    expect(await textOf(page), since).toMatch(/Nothing to replay.*since: 2099-01-31T00:00/s);
  }
  await page.goto("/admin/apps/dates/replays?to=crm&since=tomorrow");
  await press(page, "Count what it would send");
  expect([await page.getByLabel("From (UTC)").inputValue(), await noteOn(page, "since")]).toEqual([
    "tomorrow",
    expect.stringContaining("ISO 8601"),
  ]);
});

const invalidFields = (page) => page.locator("[aria-invalid=true]").evaluateAll((all) => all.map(({ name }) => name));
const focusedField = (page) => page.evaluate(() => document.activeElement.name);

test("a handler's form names its mistakes of every kind at once, and the focus is on the first", async () => {
  await appWith("sloppy", ["crm"]);
  const page = await visit("/admin/apps/sloppy/new-handler");
  await page.getByLabel("Id", { exact: true }).fill("crm");
  await page.getByLabel("URL").fill("ftp://crm.example");
  await page.getByLabel("Extra headers").fill("no colon");
  await page.getByLabel("before_user_create").check();
  await page.getByLabel("Filter", { exact: true }).fill("{");
  await page.getByLabel("Requests in flight").fill("0");
  await page.getByLabel("Pause when it answers 410").check();
  await press(page, "Add handler");
  expect(await invalidFields(page)).toEqual(["id", "url", "headers", "filter", "max_concurrency", "disable_on_gone"]);
  expect(await focusedField(page)).toBe("id");
  expect(await textOf(page, "[role=alert]")).toMatch(/^The form has 6 mistakes\s+Id: is taken\s+URL: /);
  await page.getByRole("link", { name: "Requests in flight" }).click();
  expect(await focusedField(page)).toBe("max_concurrency");

  await page.goto("/admin/apps/sloppy/handlers/crm");
  await page.getByLabel("Extra headers").fill("Host: a\nBad Name: b");
  await page.getByLabel("Timeout").fill("9999");
  await press(page, "Save handler");
  expect([await invalidFields(page), await focusedField(page)]).toEqual([["headers", "timeout_seconds"], "headers"]);
  expect(await noteOn(page, "headers")).toMatch(/^Host is set by .*; Bad Name is not a valid header name$/);
  expect((await api("GET", "sloppy")).version).toBe(1);
});

test("the settings name their mistakes of every kind at once", async () => {
  await api("PUT", "unsettled", {});
  const page = await visit("/admin/apps/unsettled/settings");
  await page.getByLabel("Keep events for").fill("1");
  await page.getByLabel("Spare databases").fill("DB_MISSING");
  await page.getByLabel("Your own event types").fill("{oops");
  await page.getByLabel("Origins").fill("shop");
  await press(page, "Save settings");
  expect(await invalidFields(page)).toEqual(["retention_days", "spare_databases", "event_types", "origins"]);
  expect(await focusedField(page)).toBe("retention_days");
  expect((await api("GET", "unsettled")).version).toBe(1);
});

test("each built-in type is described where it is chosen", async () => {
  await api("PUT", "described", { event_types: ["org.created"] });
  const page = await visit("/admin/apps/described/new-handler");
  const undescribed = page.locator(".check:has([name=types]):not(:has(small))");
  expect(await undescribed.allTextContents()).toEqual(["org.created"]);
  expect(await textOf(page, ".check:has([value=user_sync]) small")).toContain("for keeping a copy");
});

test("the forms of a rule and of a mail handler name their mistakes of every kind at once", async () => {
  await api("PUT", "hasty", {});
  const page = await visit("/admin/apps/hasty/new-rule");
  await page.getByLabel("Id", { exact: true }).fill("My rule");
  await page.getByLabel("Other blocking types").fill("after_user_create");
  await page.getByLabel("If the IP address").fill("203.0.113.0/99");
  await page.getByLabel("Unless this filter").fill("{");
  await page.getByLabel("Calls").fill("5");
  await press(page, "Add rule");
  expect(await invalidFields(page)).toEqual(["id", "on", "if.ip", "unless.filter", "limit.seconds"]);

  await page.goto("/admin/apps/hasty/new-mail");
  await page.getByLabel("From").fill("shop");
  await page.locator("details").evaluateAll((all) => all.map((folded) => folded.setAttribute("open", "")));
  await page.getByLabel("URL").fill("ftp://mail.example");
  await page.locator("[name=added]").selectOption("after_user_create");
  await page.locator("[name='added.subject']").fill("Welcome");
  await page.locator("[name='added.text']").fill("{{ product | nothing }}");
  await press(page, "Send auth mails");
  expect(await invalidFields(page)).toEqual([
    "headers",
    "message.from",
    "url",
    "message.templates.after_user_create.text",
  ]);
  expect([await focusedField(page), (await api("GET", "hasty")).version]).toEqual(["headers", 1]);
});
