/** Two handlers in one Worker. A request without a good signature gets a 401 and reaches neither. */
import { allow, deny, mutate, verifyWebhook } from "authhooks/receiver";
import { Hono } from "hono";

const BLOCKED_DOMAIN = "@blocked.example";

const verified = verifyWebhook((c) => c.env.WEBHOOK_SECRET);
const app = new Hono();

/** BEFORE: decides, and has no side effects, since the sign-up may still fail. */
app.post("/policy", verified, (c) => {
  const { event } = c.var;
  if (event.type !== "before_user_create") return allow(event);
  const { user, identities } = event.payload;
  const isBlocked = identities.some(({ claims }) => claims?.email?.endsWith(BLOCKED_DOMAIN));
  if (isBlocked) return deny(event, `Addresses ${BLOCKED_DOMAIN} cannot sign up.`);
  return mutate(event, { metadata: { ...user.metadata, plan: "trial" } });
});

/** In memory only to keep the example short. A real handler keeps such ids in its database. */
const turnedAway = new Set<string>();

/** AFTER: acts on what was committed. It turns each new user away once, to show a retry. */
app.post("/crm", verified, (c) => {
  const { event } = c.var;
  if (event.type === "after_user_create" && !event.test && !turnedAway.has(event.id)) {
    turnedAway.add(event.id);
    return c.text("The CRM is busy.", 503);
  }
  console.log(`crm received ${event.type}, seq ${event.seq}`);
  return c.body(null, 204);
});

export default app;
