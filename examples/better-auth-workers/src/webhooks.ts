/** The handler. It shares a Worker with better-auth only to keep the example in one piece. */
import { env } from "cloudflare:workers";
import { addClaims, createReceiver, deny, mutate } from "authhooks/receiver";

export const receiver = createReceiver({
  secret: env.WEBHOOK_SECRET,
  on: {
    // BEFORE: decide, and do nothing else, since the operation may still fail.
    before_user_create(event) {
      if (!event.payload.user.email?.endsWith("@shop.example")) return deny(event, "Sign-up is for staff only.");
      return mutate(event, { metadata: { plan: "trial" } });
    },
    before_token_create: (event) => addClaims(event, { plan: event.payload.user.metadata?.plan ?? "none" }),

    // AFTER: act on what was committed. A real handler would call a CRM or a mail service here.
    after_user_create: ({ payload }) => console.log(`${payload.user.email} signed up`),
    after_member_create: ({ payload }) => console.log(`${payload.user.email} joined ${payload.organization.name}`),
    after_factor_create: ({ payload }) => console.log(`${payload.user.email} set up ${payload.factor.type}`),
    PasswordResetRequested: ({ payload }) => console.log(`${payload.email} is to be mailed a reset link`),
  },
});
