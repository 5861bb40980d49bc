/** What 0.2.0 leaves behind is finished by today's code, and the two run side by side. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { everywhere } from "./deployment.ts";
import { TODAY } from "./releases.ts";
import { assertAllDelivered, checkAfter, checkBefore, finishUpgrade, startShop } from "./shop.ts";
import {
  assertNoTrouble,
  assertNotStored,
  erase,
  finishWork,
  leaveWork,
  note,
  publish,
  refuse,
  search,
  userOf,
  VARIABLES,
} from "./unfinished-work.ts";

const OLD = "0.2.0";
const PHONE_NUMBER = "+493012345678";
const MIXES = {
  "a new Worker works with old objects and couriers": { ...everywhere(OLD), worker: TODAY },
  "an old Worker works with new objects and couriers": { ...everywhere(TODAY), worker: OLD },
  "new couriers work with an old object": { ...everywhere(TODAY), objects: OLD },
  "old couriers work with a new object": { ...everywhere(OLD), objects: TODAY },
};

/** 0.2.0 indexes neither the number nor this form of the address. */
function addUnindexedPerson(service) {
  const code = (to) => ({ type: "OneTimeCodeRequested", payload: { one_time_code: "123456", ...to } });
  const user = { id: "id-pat", email: "pat@xn--bcher-kva.example", phone_number: PHONE_NUMBER };
  return publish(service, code({ phone_number: PHONE_NUMBER }), code({ email: "pat@bücher.example" }), note({ user }));
}

async function checkPeople(service) {
  const user = { ...userOf("lee"), id: "banned" };
  const identities = [{ id: "identity-lee", login_id: "lee.other@shop.example" }];
  const refusal = await refuse(service, "before_user_create", { user, identities });
  assert.deepEqual(await search(service, "decisions", user.email), [refusal]);
  await erase(service, user.id);
  assert.deepEqual(await search(service, "decisions", user.email), []);
}

export function upgradeFromSecondRelease(install) {
  test("from 0.2.0: today's code finds all that was stored, and finishes an erasure and a replay", async (context) => {
    const service = await install(context, VARIABLES);
    await service.deploy(OLD);
    const left = await leaveWork(service, () => addUnindexedPerson(service));

    await service.deploy(TODAY);
    assert.deepEqual(await search(service, "decisions", "Jo <jo@xn--bcher-kva.example>"), [left.josRefusal]);
    const patsEvents = await search(service, "events", "pat@xn--bcher-kva.example");
    assert.ok(patsEvents.some(({ payload }) => payload.email === "pat@bücher.example"));
    await finishWork(service, left);
    for (const id of ["id-kim", "id-pat", "jo@xn--bcher-kva.example"]) await erase(service, id);
    await assertNotStored(service, "erin@", "-erin", "gus@", "kim@", "-kim", "pat@", "jo@", PHONE_NUMBER);
  });

  for (const [name, mix] of Object.entries(MIXES)) {
    test(`from 0.2.0: ${name}`, async (context) => {
      const service = await startShop(await install(context), OLD);
      await service.deploy(mix);
      await checkBefore(service);
      const sent = await checkAfter(service);
      await assertAllDelivered(service, sent.events);
      await checkPeople(service);
      await service.api("PATCH", "/handlers/crm", { max_concurrency: 5 });
      await finishUpgrade(service, sent);
      assert.equal(service.sentTo("crm").length, 2, "what was delivered is not sent again");
      assertNoTrouble(service);
    });
  }
}
