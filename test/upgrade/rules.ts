/** Release 0.2.0 has no rules. Wherever it runs, an app with rules must not be answered as if it had none. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { everywhere } from "./deployment.ts";
import { TODAY } from "./releases.ts";

const PREVIOUS = "0.2.0";
const GUARD = "rules-need-release-0-3";
const rules = [{ id: "staff", unless: { email: ["@shop.example"] } }];

async function statuses(service) {
  const user = { id: "kim", email: "kim@x.example" };
  const signUp = await service.request("POST", "/before", {
    type: "before_user_create",
    payload: { user, identities: [] },
  });
  const payload = { reason: "login", user, identity: { id: "i1" } };
  const login = await service.request("POST", "/before", { type: "before_session_create", payload });
  return { signUp: signUp.status, login: login.status };
}

export function rulesAcrossReleases(install) {
  test("rules: 0.2.0 fails the calls that they cover, as Worker, as object and as both", async (context) => {
    const service = await install(context);
    await service.deploy({ ...everywhere(PREVIOUS), worker: TODAY });
    await service.api("PUT", "", {});
    assert.equal((await service.request("PUT", "", { rules })).status, 503);
    await service.deploy(TODAY);
    const stored = await service.api("PUT", "", { rules });
    assert.deepEqual(await statuses(service), { signUp: 403, login: 200 });

    for (const mix of [{ worker: PREVIOUS }, { objects: PREVIOUS }, everywhere(PREVIOUS)]) {
      await service.deploy({ ...everywhere(TODAY), ...mix });
      assert.deepEqual(await statuses(service), { signUp: 502, login: 200 }, JSON.stringify(mix));
    }

    // On 0.2.0 the configuration can still be written back, and only pausing the guard opens the app.
    await service.api("PUT", "", { ...(await service.api("GET", "")), retention_days: 40 });
    assert.deepEqual(await statuses(service), { signUp: 502, login: 200 });
    await service.api("PATCH", `/handlers/${GUARD}`, { enabled: false });
    assert.deepEqual(await statuses(service), { signUp: 200, login: 200 });

    await service.deploy(TODAY);
    assert.deepEqual(await statuses(service), { signUp: 403, login: 200 });
    assert.deepEqual(await service.api("GET", ""), { ...stored, retention_days: 40, version: stored.version + 2 });
  });
}
