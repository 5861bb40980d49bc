import { expect, it } from "vitest";
import { createApp, user } from "../../support/service.ts";
import { objectText } from "../../support/stored.ts";
import { eventually } from "../../support/wait.ts";
import { decisionsOf, identityWith, signUp } from "./support.ts";

const rules = [{ id: "staff", unless: { email: ["shop.example"] } }];
const OLD = "kim@shop.example";

function change(app, email, owner = user("kim", { email: OLD })) {
  const payload = { user: owner, old_identity: identityWith(OLD), new_identity: identityWith(email) };
  return app.before("before_identity_update", payload);
}

async function newEmails(app, count) {
  const read = async ({ id }) => (await app.api("GET", `/decisions/${id}`)).body.new_email;
  return Promise.all((await decisionsOf(app, count)).map(read));
}

async function erase(app, id) {
  await app.api("DELETE", `/users/${id}`);
  await eventually(async () => (await app.api("GET", `/users/${id}`)).body.erasure === "completed");
}

it("a decision about a change has the new address, whichever address it shows first", async () => {
  const app = await createApp({ rules });
  await change(app, "One@X.example");
  await change(app, "two@x.example");
  await change(app, "three@x.example", user("kim"));
  await app.before("before_identity_create", { identity: identityWith("four@x.example") });
  await signUp(app, "five@x.example");
  const expected = ["one@x.example", "two@x.example", "three@x.example", "four@x.example", undefined];
  expect(await newEmails(app, 5)).toEqual(expected);
  for (const email of expected.slice(0, 4)) {
    expect((await app.api("GET", `/decisions?email=${email}`)).body.decisions).toHaveLength(1);
  }
});

it("the new address goes when its owner is erased, and when the user who asked is", async () => {
  const app = await createApp({ rules });
  await change(app, "jo@x.example");
  await change(app, "other@x.example");
  await change(app, "first@x.example", user("kim"));
  await app.before("before_user_create", { user: user("jo", { email: "jo@x.example" }), identities: [] });
  await decisionsOf(app, 4);

  await erase(app, "jo");
  expect(await newEmails(app, 3)).toEqual([undefined, "other@x.example", "first@x.example"]);
  await erase(app, "kim");
  expect(await objectText(app)).not.toContain("@x.example");
});
