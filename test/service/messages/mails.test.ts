import { expect, test } from "vitest";
import { mailHandler, RESET_URL, resetRequested } from "../../support/mail.ts";
import { receiver } from "../../support/receiver.ts";
import { createApp, FAST_RETRY } from "../../support/service.ts";

test("a reset is mailed, and a retry has the same key and body", async () => {
  const hook = await receiver({ status: 500 }, {});
  const app = await createApp({ handlers: [mailHandler(hook.url)], retry: FAST_RETRY });
  await app.settled((await app.publish(resetRequested())).id);
  const [first, second] = await hook.requests();
  expect(second.json).toMatchObject({ to: ["jo@mail.example"], subject: "Reset your Shop password" });
  expect(second.json.text).toContain(RESET_URL);
  expect([second.body, second.headers["idempotency-key"]]).toEqual([first.body, first.headers["idempotency-key"]]);
});
