/** The format `cloudflare-email`, on the local runtime's own `send_email` binding. It writes mails to files. */
import { expect, test } from "vitest";
import { createTestHarness, unstable_readConfig } from "wrangler";
import { serviceWorker, useService } from "../support/harness.ts";
import { mailHandler, RESET_TOKEN, resetRequested } from "../support/mail.ts";
import { eventually } from "../support/wait.ts";

const { name, main, compatibility_date, compatibility_flags, durable_objects, migrations, d1_databases, queues } =
  unstable_readConfig({ config: "wrangler.toml" });
const send_email = [{ name: "HANDLER_EMAIL", allowed_sender_addresses: ["auth@shop.example"] }];
const runtime = { name, main, compatibility_date, compatibility_flags };
const config = { ...runtime, durable_objects, migrations, d1_databases, queues, send_email };
const admin = useService(createTestHarness({ workers: [{ config, secrets: serviceWorker.secrets }] }));

async function firstAttempt(app, message) {
  const handlers = [mailHandler(undefined, { format: "cloudflare-email", headers: {}, message })];
  await admin("PUT", app, { handlers, bindings: ["HANDLER_EMAIL"] });
  const { events } = await admin("POST", `${app}/events`, { events: [resetRequested()] });
  return eventually(async () => (await admin("GET", `${app}/events/${events[0].id}`)).attempts[0]);
}

test("the binding accepts a mail", async () => {
  const message = { from: "Shop <auth@shop.example>", reply_to: "help@shop.example" };
  expect(await firstAttempt("accepted", message)).toMatchObject({ status_code: 200, error: null });
  const { request, response } = await admin("POST", "accepted/handlers/mail/test", { to: "me@shop.example" });
  expect(JSON.parse(response.body).messageId).toEqual(expect.any(String));
  expect(JSON.parse(request.body)).toMatchObject({
    from: { name: "Shop", email: "auth@shop.example" },
    replyTo: "help@shop.example",
    to: "me@shop.example",
  });
});

test("its refusal of a sender is shown", async () => {
  const attempt = await firstAttempt("refused", { from: "other@shop.example" });
  expect(attempt.response_body).toContain("other@shop.example");
  expect([attempt.error === null, JSON.stringify(attempt).includes(RESET_TOKEN)]).toEqual([false, false]);
});
