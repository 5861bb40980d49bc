/** A `send_email` binding that fails. `test/system/email-binding.test.ts` has the runtime's own, which accepts. */
import { expect, test } from "vitest";
import { utf8 } from "../../src/model/values/bytes.ts";
import { emailDestination } from "../../src/platform/email-binding.ts";
import { cloudflareEmail } from "../../src/wire/formats/cloudflare-email.ts";
import { afterLimits } from "../../src/wire/outcome.ts";
import { post } from "../../src/wire/post.ts";
import { providerAnswer, providerWords } from "../../src/wire/provider-words.ts";

function sendWith(send, timeoutMs = 10_000) {
  const destination = emailDestination({ HANDLER_EMAIL: send && { send } }, "HANDLER_EMAIL");
  return post(destination, { headers: {}, body: utf8("{}") }, afterLimits({ timeoutMs }));
}

test.each([
  ["E_RATE_LIMIT_EXCEEDED", 429],
  ["E_DAILY_LIMIT_EXCEEDED", 429],
  ["E_SENDER_NOT_VERIFIED", 403],
  ["E_RECIPIENT_SUPPRESSED", 422],
  ["E_INTERNAL_SERVER_ERROR", 502],
])("%s counts as status %i, and its words are shown", async (code, status) => {
  const exchange = await sendWith(() => Promise.reject(Object.assign(new Error("No."), { code })));
  expect([exchange.status, providerWords(exchange, [], {})]).toEqual([status, `${code}: No.`]);
  expect(cloudflareEmail.mail.refusesRecipient(providerAnswer(exchange))).toBe(code === "E_RECIPIENT_SUPPRESSED");
});

test("one that hangs times out, and one that is missing is named", async () => {
  expect((await sendWith(() => scheduler.wait(2000), 50)).problem.kind).toBe("timeout");
  expect((await sendWith(undefined)).problem.message).toContain("no send_email binding named HANDLER_EMAIL");
});
