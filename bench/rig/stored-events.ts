import { randomUUID } from "node:crypto";
import type { Rig } from "./rig.ts";

export const STORED_TYPE = "after_user_create";
const CALL_EVENTS = 100;
/** Brings a payload to about 800 bytes. */
const NOTE = "x".repeat(540);

function signUp(id: string): object {
  const user = { id, is_verified: false, is_disabled: false, verify_info: {}, metadata: { note: NOTE } };
  const identity = { id: `${id}-key`, type: "password", claims: { email: `${id}@example.com` } };
  return { type: STORED_TYPE, payload: { user, identities: [identity] } };
}

/** Stores events, each about a new user unless `userOf` names one, and waits until D1 has them all. */
export async function storeEvents(
  rig: Rig,
  app: string,
  count: number,
  userOf: (index: number) => string | undefined = () => undefined,
): Promise<void> {
  for (let first = 0; first < count; first += CALL_EVENTS) {
    const length = Math.min(CALL_EVENTS, count - first);
    const events = Array.from({ length }, (_, index) => signUp(userOf(first + index) ?? randomUUID()));
    await rig.call("after", { app, events });
    if (first % (10 * CALL_EVENTS) === 0) await rig.api("GET", `/v1/apps/${app}/events?limit=1&order=desc`);
  }
  await rig.settle(app);
}
