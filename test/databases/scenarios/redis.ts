import { Redis } from "ioredis";
import { expect, onTestFinished, test } from "vitest";
import { payloadOf, typesOf } from "../../sdk/better-auth/support/site.ts";
import { allow, deny } from "../../support/receiver.ts";
import { ports } from "../support/stack.ts";

function connect() {
  const redis = new Redis(ports.redis, "127.0.0.1");
  onTestFinished(() => redis.disconnect());
  return {
    get: (key) => redis.get(key),
    getAndDelete: (key) => redis.getdel(key),
    set: (key, value, seconds) => redis.set(key, value, ...(seconds ? ["EX", seconds] : [])),
    delete: (key) => redis.del(key),
  };
}

export function secondaryStorage(openSite) {
  test("with Redis as secondary storage, a denied password reset keeps its link for one use", async () => {
    const configure = () => ({ secondaryStorage: connect(), session: { storeSessionInDatabase: true } });
    const site = await openSite({ configure });
    const { email, visit, signIn } = await site.signUp();
    const token = payloadOf(
      (await visit("/request-password-reset", { email })).events,
      "PasswordResetRequested",
    ).reset_token;
    const newPassword = "a new long password";
    const reset = () => visit("/reset-password", { token, newPassword });
    await site.gate.reply(deny("Call support first."), allow());

    expect(await reset()).toMatchObject({ status: 403, events: [] });
    const { status, asked, events } = await reset();
    expect([status, typesOf(asked), typesOf(events)]).toEqual([
      200,
      ["before_password_update"],
      ["after_password_update", "user_sync"],
    ]);
    expect(await reset()).toMatchObject({ status: 400, asked: [] });
    expect((await signIn(email, newPassword)).status).toBe(200);
  });
}
