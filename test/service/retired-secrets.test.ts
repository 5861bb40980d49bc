import { expect, test } from "vitest";
import { expectRefusal, hmacHex } from "../support/expectations.ts";
import { receiver } from "../support/receiver.ts";
import { createApp } from "../support/service.ts";

const FIRST = "the first secret of this handler";

async function setUp() {
  const hook = await receiver();
  const document = (secret, fields) => ({
    handlers: [{ id: "crm", url: hook.url, events: ["after_user_create"], secret, ...fields }],
  });
  const app = await createApp(document(FIRST));
  return {
    app,
    hook,
    document,
    rotate: async (body) => (await app.api("POST", "/handlers/crm/rotate-secret", body)).body,
    inUse: async () => (await app.api("GET", "/handlers/crm/secret")).body,
  };
}

test.each([86_400, 0])("a write cannot undo rotations with a grace of %i s, unless forced", async (grace_seconds) => {
  const { app, document, rotate, inUse } = await setUp();
  const { standard_secret } = await inUse();
  await rotate({ grace_seconds });
  const { secret } = await rotate({ grace_seconds });
  // A write that seals the secrets anew must not forget the retired ones.
  expect((await app.api("PUT", "", document(secret, { headers: { "X-Key": "1" } }))).status).toBe(200);

  const refusals = [
    await app.api("PUT", "", document(FIRST)),
    await app.api("PUT", "", document(standard_secret)),
    await app.api("POST", "/preview", document(FIRST)),
    await app.api("PATCH", "/handlers/crm", { secret: `${FIRST}\n` }),
  ];
  for (const refusal of refusals) {
    expect(expectRefusal(refusal, 400, "InvalidConfig", "rotated away", "force").message).not.toContain(FIRST);
  }
  expect((await inUse()).secret).toBe(secret);

  const forced = (await app.api("PUT", "?force=true", document(FIRST))).body;
  expect(forced.warnings).toEqual([expect.stringContaining("in use again")]);
  expect((await inUse()).secret).toBe(FIRST);
  expect((await app.api("PUT", "", document(FIRST))).body).toEqual({ ...forced, warnings: undefined });
});

test("a rotation that names a retired secret goes through, with a warning", async () => {
  const { rotate } = await setUp();
  await rotate({});
  expect(await rotate({ secret: FIRST })).toMatchObject({
    secret: FIRST,
    warnings: [expect.stringContaining("in use again")],
  });
});

test("a secret that was replaced without a rotation may come back", async () => {
  const { app, document } = await setUp();
  await app.api("PUT", "", document("a mistake"));
  const { status, body } = await app.api("PUT", "", document(FIRST));
  expect([status, body.warnings]).toEqual([200, undefined]);
});

test("a write with grace_seconds is a rotation, and repeating it changes nothing", async () => {
  const { app, hook, document, inUse } = await setUp();
  const write = () => app.api("PUT", "?grace_seconds=3600", document("next"));
  expect([(await write()).body.version, (await write()).body.version]).toEqual([2, 2]);
  const { secret, previous_expires_at } = await inUse();
  expect(secret).toBe("next");
  expect((Date.parse(previous_expires_at) - Date.now()) / 60_000).toBeCloseTo(60, -1);

  await app.publish();
  const [{ headers, body }] = await hook.received();
  expect(headers["webhook-signature"].split(" ")).toHaveLength(2);
  expect(headers["x-authgear-body-signature"]).toBe(hmacHex(FIRST, body));
  expectRefusal(await app.api("PUT", "", document(FIRST)), 400, "InvalidConfig", "rotated away");
});
