import { expect } from "vitest";
import { eventually } from "../../../support/wait.ts";

export const TRIAL = { metadata: { plan: "trial" } };

export function creation(fields) {
  return { type: "before_user_create", payload: { user: { id: "u1", ...fields }, identities: [] } };
}

/** For a block that signs users up at POST /signup: a mutation is saved and reported, and a denial saves nothing. */
export async function checkSignUp({ sql, handler, request }) {
  await sql("CREATE TABLE users (id TEXT PRIMARY KEY, data TEXT)");
  const hook = await handler(["before_user_create", "after_user_create"], TRIAL);
  const person = { email: "ada@shop.test", name: "Ada" };

  const { status, body: user } = await request("/signup", person);
  expect({ status, user }).toMatchObject({ status: 201, user: TRIAL });
  expect((await hook.got("after_user_create")).payload.user).toEqual(user);

  hook.denial = "Closed.";
  const error = { info: { reasons: [{ reason: "Closed." }] } };
  expect(await request("/signup", person)).toMatchObject({ status: 403, body: { error } });
  expect((await sql("SELECT data FROM users")).map(({ data }) => JSON.parse(data))).toEqual([user]);
  return hook;
}

/** For a block with an outbox: a row that the relay after `act()` missed is sent by the block's cron. */
export async function checkCron({ sql, cron }, hook, act) {
  const waiting = async () => (await sql("SELECT id FROM authhooks_outbox")).length;
  await eventually(async () => (await waiting()) === 0);
  // With this, a relay sees no row until the trigger is gone, as if the Worker had stopped after its commit.
  await sql("CREATE TRIGGER hide AFTER INSERT ON authhooks_outbox BEGIN UPDATE authhooks_outbox SET refusal = ''; END");
  hook.denial = undefined;
  hook.received.length = 0;
  const id = await act();
  await sql("DROP TRIGGER hide");
  await sql("UPDATE authhooks_outbox SET refusal = NULL");

  await cron();
  await eventually(() =>
    hook.received.some(({ type, payload }) => type === "after_user_create" && payload.user.id === id),
  );
  await eventually(async () => (await waiting()) === 0);
}
