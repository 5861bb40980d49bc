/** `wrangler rollback` restores code, and leaves storage as the later release wrote it. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/wait.ts";
import { TODAY } from "./releases.ts";
import {
  assertNoTrouble,
  assertNotStored,
  assertStoredIsFound,
  erase,
  finishWork,
  leaveWork,
  note,
  publish,
  quiet,
  readUser,
  refuse,
  refuseSignUp,
  search,
  userOf,
  VARIABLES,
} from "./unfinished-work.ts";

const PREVIOUS = "0.2.0";
const PHONE_NUMBER = "+493012345678";

/** Stores what 0.2.0 has never seen: further addresses, the address of a sign-up, and a retired secret. */
async function addWhatIsNew(service) {
  const [old_identity, new_identity] = ["una", "una.new"].map((name) => ({ id: "i", claims: userOf(name) }));
  const change = { user: userOf("una"), old_identity, new_identity };
  await Promise.all([refuse(service, "before_identity_update", change), refuseSignUp(service, "sam@shop.example")]);
  for (const name of ["sam", "erin"]) {
    const payload = { user: { ...userOf(name), welcome: true }, identities: [] };
    await service.api("POST", "/before", { type: "before_user_create", payload });
  }
  await eventually(async () => (await readUser(service, "id-sam")).decisions === 1, "the sign-up is indexed");
  await service.api("POST", "/handlers/crm/rotate-secret", {});
}

export function rollback(install) {
  test("rollback: 0.2.0 goes on with what today's code wrote, and today's code takes over again", async (context) => {
    const service = await install(context, VARIABLES);
    await service.deploy(TODAY);
    const left = await leaveWork(service, () => addWhatIsNew(service));

    await service.deploy(PREVIOUS);
    await finishWork(service, left);
    await service.api("PUT", "", await service.api("GET", ""));
    assert.deepEqual((await service.api("GET", "/users?email=una.new@shop.example")).users, []);
    const code = { type: "OneTimeCodeRequested", payload: { one_time_code: "123456", phone_number: PHONE_NUMBER } };
    await publish(service, code, note({ user: { ...userOf("pat"), phone_number: PHONE_NUMBER } }));
    const refusal = await refuseSignUp(service, "pat@shop.example");
    await quiet(service);
    await assertNotStored(service, "erin@", "-erin", "gus@");

    await service.deploy(TODAY);
    await assertStoredIsFound(service, left);
    assert.deepEqual(await search(service, "decisions", "pat@shop.example"), [refusal]);
    assert.equal((await search(service, "decisions", "una.new@shop.example")).length, 1);
    for (const id of ["id-pat", "id-sam", "id-una"]) await erase(service, id);
    assertNoTrouble(service);
    await assertNotStored(service, "pat@", "sam@", "una@", "una.new@", PHONE_NUMBER);
  });
}
