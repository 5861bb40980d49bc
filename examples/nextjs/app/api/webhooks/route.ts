/** The handler. It shares an app with better-auth only to keep the example in one piece. */
import { createReceiver, deny, mutate } from "authhooks/receiver";
import { setting } from "@/lib/settings";

const receiver = createReceiver({
  secret: setting("WEBHOOK_SECRET"),
  on: {
    // BEFORE: decide, and do nothing else, since the operation may still fail.
    before_user_create(event) {
      if (!event.payload.user.email?.endsWith("@shop.example")) return deny(event, "Sign-up is for staff only.");
      return mutate(event, { metadata: { plan: "trial" } });
    },

    // AFTER: act on what was committed. A real handler would call a CRM here.
    after_user_create: ({ payload }) => console.log(`${payload.user.email} signed up`),
    after_session_create: ({ payload }) => console.log(`${payload.user.email} logged in`),
    after_session_delete: ({ payload }) => console.log(`${payload.user.email} signed out`),
  },
});

export const POST = (request: Request): Promise<Response> => receiver.fetch(request);
