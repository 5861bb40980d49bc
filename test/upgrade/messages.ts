/** Release 0.2.0 knows no mails. Beside today's code it must neither lose one nor send an event in its place. */
import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { betterAuth } from "better-auth";
import { getMigrations } from "better-auth/db/migration";
import { ADMIN_TOKEN } from "../support/installed.ts";
import { FROM, RESET_TOKEN, RESET_URL, resetRequested } from "../support/mail.ts";
import { eventually } from "../support/wait.ts";
import { everywhere } from "./deployment.ts";
import { TODAY } from "./releases.ts";

const OLD = "0.2.0";
const SIGN_UP = { type: "after_user_create", payload: { user: { id: "id-jo" }, identities: [] } };
const MIXES = {
  "old couriers": { ...everywhere(TODAY), couriers: OLD },
  "an old object, as after a rollback": { ...everywhere(TODAY), objects: OLD },
};

function handlersOf(service) {
  return [
    service.handler("mail", ["PasswordResetRequested"], { format: "resend", message: { from: FROM } }),
    service.handler("chat", ["after_user_create"], { format: "slack", message: { product: "Shop" } }),
    service.handler("crm", ["after_user_create"]),
  ];
}

async function assertSentOnce(service) {
  await eventually(
    () => service.sentTo("mail").length > 0 && service.sentTo("chat").length > 0,
    "the messages",
    120_000,
  );
  assert.deepEqual(
    service.sentTo("mail").map(({ event }) => event.text.includes(RESET_URL)),
    [true],
  );
  assert.deepEqual(
    service.sentTo("chat").map(({ event }) => event.text),
    ["New sign-up in Shop: id-jo"],
  );
}

export function messagesAcrossReleases(install, releases) {
  for (const [name, mix] of Object.entries(MIXES)) {
    test(`messages: with ${name}, a mail and a notice wait for today's code`, async (context) => {
      const service = await install(context);
      await service.deploy(TODAY);
      await service.api("PUT", "", { handlers: handlersOf(service) });
      await service.deploy(mix);
      await service.api("POST", "/events", { events: [resetRequested(), SIGN_UP] });
      await eventually(() => service.sentTo("crm").length > 0, "the other handler's delivery");
      await sleep(1000);
      assert.deepEqual(
        service.requests.map(({ handler }) => handler),
        ["crm"],
      );
      await service.deploy(TODAY);
      await assertSentOnce(service);
    });
  }

  test("messages: an old object is given no such handler, and a link that an old Worker accepts is sealed", async (context) => {
    const service = await install(context);
    await service.deploy({ ...everywhere(TODAY), objects: OLD });
    for (const handler of handlersOf(service).slice(0, 2)) {
      assert.equal((await service.request("PUT", "", { handlers: [handler] })).status, 503);
    }
    await service.deploy(TODAY);
    await service.api("PUT", "", { handlers: handlersOf(service) });
    await service.deploy({ ...everywhere(TODAY), worker: OLD });
    const { events } = await service.api("POST", "/events", { events: [resetRequested(), SIGN_UP] });
    await eventually(() => service.sentTo("mail").length > 0, "the mail");
    assert.ok(service.sentTo("mail")[0].event.text.includes(RESET_URL));
    assert.ok(!JSON.stringify(await service.api("GET", `/events/${events[0].id}`)).includes(RESET_TOKEN));
  });

  test("messages: 0.2.0 stores no token from today's plugin, and the link is whole after the upgrade", async (context) => {
    const service = await install(context);
    await service.deploy(OLD);
    const mailer = (fields) => service.handler("mailer", ["PasswordResetRequested"], fields);
    await service.api("PUT", "", { handlers: [mailer({ enabled: false })] });
    const { authhooks, createClient } = releases[TODAY].sdk;
    const hooks = authhooks(createClient({ app: "shop", url: await service.url(), key: ADMIN_TOKEN }), {
      before: false,
    });
    const auth = betterAuth({
      database: new DatabaseSync(":memory:"),
      baseURL: "https://shop.example",
      plugins: [hooks],
    });
    await (await getMigrations(auth.options)).runMigrations();
    await auth.$context;
    await hooks.sendResetPassword({
      user: { id: "id-jo", email: "jo@mail.example" },
      url: RESET_URL,
      token: RESET_TOKEN,
    });
    const stored = await eventually(async () => (await service.api("GET", "/events")).events[0], "the event is listed");
    const shown = JSON.stringify(await service.api("GET", `/events/${stored.id}`));
    assert.ok(shown.includes("https://shop.example/reset/") && !shown.includes(RESET_TOKEN), shown);

    await service.deploy(TODAY);
    await service.api("PUT", "", { handlers: [mailer()] });
    await eventually(() => service.sentTo("mailer").length > 0, "the delivery", 120_000);
    assert.equal(service.sentTo("mailer")[0].event.payload.reset_url, RESET_URL);
  });

  test("messages: after a rollback nothing goes to the provider, and the mail goes after the next upgrade", async (context) => {
    const service = await install(context);
    await service.deploy(TODAY);
    await service.api("PUT", "", { handlers: handlersOf(service).slice(0, 1) });
    await service.deploy(OLD);
    await service.api("POST", "/events", { events: [resetRequested()] });
    await eventually(() => service.logs.some((line) => line.includes("delivery_fault")), "0.2.0 has tried");
    await sleep(1000);
    assert.deepEqual(service.requests, []);
    await service.deploy(TODAY);
    await eventually(() => service.sentTo("mail").length > 0, "the mail", 120_000);
    assert.ok(service.sentTo("mail")[0].event.text.includes(RESET_URL));
  });
}
