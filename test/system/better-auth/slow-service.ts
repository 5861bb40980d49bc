/** better-auth with no outbox and no `backgroundTasks`, whose `after()` starts only once the answer is out. */
import { env } from "cloudflare:workers";
import { betterAuth } from "better-auth";
import { authhooks } from "../../../src/sdk/better-auth.ts";
import { createClient } from "../../../src/sdk/client.ts";

let hasAnswered = false;

const binding = {
  before: (call) => env.WEBHOOKS.before(call),
  async after(call) {
    while (!hasAnswered) await scheduler.wait(50);
    await scheduler.wait(300);
    return env.WEBHOOKS.after(call);
  },
};

const auth = betterAuth({
  baseURL: "https://shop.test",
  secret: "a-test-secret-of-more-than-32-characters",
  emailAndPassword: { enabled: true },
  plugins: [authhooks(createClient({ app: "slow", binding }))],
});

export default {
  async fetch(request) {
    const response = await auth.handler(request);
    hasAnswered = true;
    return response;
  },
};
