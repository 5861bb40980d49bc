/** A source beside release 0.2.0, which knows none. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Webhook } from "standardwebhooks";
import { TODAY } from "./releases.ts";

const PREVIOUS = "0.2.0";
const SECRET = `whsec_${btoa("a made-up secret for the upgrade")}`;
const sources = { supabase: { secret: `v1,${SECRET}`, auth_url: "https://abcdefgh.supabase.co/auth/v1" } };
const { body } = JSON.parse(readFileSync("test/service/supabase/requests.json", "utf8"))["sign-up"];

/** Whether Supabase would read the answer to a sign-up as a yes. */
async function allowsSignUp(service) {
  const now = new Date();
  const headers = {
    "webhook-id": "id",
    "webhook-timestamp": String(Math.floor(now.getTime() / 1000)),
    "webhook-signature": new Webhook(SECRET).sign("id", now, body),
  };
  const response = await fetch(`${await service.url()}/v1/apps/shop/sources/supabase`, {
    method: "POST",
    headers,
    body,
  });
  const { error } = await response.json();
  return response.ok && !error?.message;
}

export function supabaseSource(install) {
  test("a source: 0.2.0 never gets its secret, answers no hook with a yes, and keeps it for later", async (context) => {
    const service = await install(context, {});
    const oldObjects = { worker: TODAY, objects: PREVIOUS, couriers: PREVIOUS };
    await service.deploy(oldObjects);
    assert.equal((await service.request("PUT", "", { sources })).status, 503);

    await service.deploy(TODAY);
    await service.api("PUT", "", { sources });
    assert.equal(await allowsSignUp(service), true);
    for (const releases of [oldObjects, PREVIOUS]) {
      await service.deploy(releases);
      assert.equal(await allowsSignUp(service), false);
      assert.equal((await service.api("GET", "")).sources.supabase.secret, null);
    }
    await service.api("PUT", "/handlers/crm", service.handler("crm", ["after_*"]));

    await service.deploy(TODAY);
    assert.equal(await allowsSignUp(service), true);
  });
}
