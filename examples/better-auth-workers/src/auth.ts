import { env } from "cloudflare:workers";
import { authhooks } from "authhooks/better-auth";
import { createClient } from "authhooks/client";
import { betterAuth } from "better-auth";
import { jwt, organization, twoFactor } from "better-auth/plugins";

const client = createClient({ app: "shop", binding: env.WEBHOOKS });

export const hooks = authhooks(client, { include: "all", outbox: true });

export const auth = betterAuth({
  baseURL: env.BETTER_AUTH_URL,
  secret: env.BETTER_AUTH_SECRET,
  database: env.DB,
  advanced: { ipAddress: { ipAddressHeaders: ["cf-connecting-ip"] } },
  emailAndPassword: { enabled: true, sendResetPassword: hooks.sendResetPassword },
  plugins: [hooks, organization(), twoFactor(), jwt({ jwt: { definePayload: hooks.definePayload } })],
});
