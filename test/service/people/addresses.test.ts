import { env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { foldAddress, pastedAddress, storedFormsOf } from "../../../src/model/people/addresses.ts";
import { continueAfter, pastEvent, runCron, writePast } from "../../support/archive.ts";
import { advance } from "../../support/platform/clock.ts";
import { deny, receiver } from "../../support/receiver.ts";
import { createApp } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";
import { allStored, decisionsOf, erase, inObject, listed, person, signUp, trySignUp } from "./support.ts";

const DAY_MS = 86_400_000;

async function gated() {
  const hook = await receiver(deny("Closed"));
  const app = await createApp({ handlers: [{ id: "gate", url: hook.url, events: ["before_*", "after_*"] }] });
  const found = async (email) => (await decisionsOf(app, `email=${encodeURIComponent(email)}`)).map(({ type }) => type);
  return { app, found, mark: `jo${crypto.randomUUID().slice(0, 8)}` };
}

function tryChange(app, id, from, to) {
  const [old_identity, new_identity] = [from, to].map((email) => ({ id: `i-${id}`, claims: { email } }));
  return app.before("before_identity_update", { user: person(id, from), old_identity, new_identity });
}

describe("the folded form", () => {
  it.each([
    [" Jo@Bücher.Example. ", "jo@xn--bcher-kva.example"],
    ["jo@XN--BCHER-KVA.example", "jo@xn--bcher-kva.example"],
    ["jo@bu\u0308cher。example", "jo@xn--bcher-kva.example"],
    ["JÖ tag@x.example", "jö+tag@x.example"],
    ['"a@b"@X.example', '"a@b"@x.example'],
    ["jo@ü.example/shop.example", "jo@ü.example/shop.example"],
    ["jo@ü.example:80", "jo@ü.example:80"],
    ["a@evil.example <b@shop.example>", "a@evil.example+<b@shop.example>"],
    ["jo@0x7f.1", "jo@0x7f.1"],
    ["jo@", "jo@"],
  ])("of %j is %j", (given, folded) => {
    expect([foldAddress(given), foldAddress(folded)]).toEqual([folded, folded]);
  });

  it.each(["bücher.example", "例え.テスト", "пример.рф", "a-ö-b.straße.example", "😀.example", "مثال.إختبار"])(
    "leads back to %s",
    (domain) => expect(storedFormsOf(foldAddress(`jo@${domain}`))).toContain(`jo@${domain}`),
  );

  it("takes a label that only looks like punycode", () => {
    for (const label of ["xn--", "xn--9", "xn--_", `xn--${"9".repeat(300)}a`]) {
      expect(storedFormsOf(`jo@${label}.example`)).toEqual([`jo@${label}.example`, `jo@${label}.example.`]);
    }
  });

  it("is reached from what an operator pastes", () => {
    for (const text of ["Jo <jo@x.example>", '"Doe, Jo" <jo@x.example>,', "mailto:jo@x.example", " jo@x.example"]) {
      expect(pastedAddress(text)).toBe("jo@x.example");
    }
  });
});

describe("the search for a refusal", () => {
  it("takes any spelling of the address", async () => {
    const { app, found } = await gated();
    await Promise.all([trySignUp(app, "a", "jo@xn--bcher-kva.example"), trySignUp(app, "b", "Jo@Bücher.example.")]);
    await listed(app, 2);
    for (const email of ["jo@bücher.example", "JO@xn--bcher-kva.example.", "Jo <jo@bücher.example>"]) {
      expect(await found(email), email).toHaveLength(2);
      const { users } = (await app.api("GET", `/users?email=${encodeURIComponent(email)}`)).body;
      expect(users).toEqual([{ user_id: "jo@xn--bcher-kva.example" }]);
    }
  });

  it("takes every address of the call, until the decision is purged", async () => {
    const { app, found, mark } = await gated();
    const login = {
      reason: "login",
      user: person("u1", "old@x.example"),
      identity: { id: "i", login_id: "id@x.example" },
    };
    await tryChange(app, "u1", "old@x.example", `${mark}@x.example`);
    await app.before("before_session_create", login);
    await app.before("before_identity_create", { identity: { id: "j", login_id: "only@x.example" } });
    await listed(app, 3);
    expect(await found(`${mark}@X.example`)).toEqual(["before_identity_update"]);
    expect(await found("id@x.example")).toEqual(["before_session_create"]);
    expect(await found("only@x.example")).toEqual(["before_identity_create"]);
    expect(await found("old@x.example")).toHaveLength(2);
    expect(await found(`${mark}@x.exam`)).toEqual([]);

    await advance(31 * DAY_MS);
    await runCron();
    await eventually(async () => !(await allStored(app)).includes(mark));
  });

  it("forgets a further address with either person, and the refusal only with its own", async () => {
    const { app, mark } = await gated();
    await tryChange(app, "u1", "one@x.example", `${mark}-one@x.example`);
    await tryChange(app, "u2", "two@x.example", `${mark}-two@x.example`);
    await app.publish(signUp("owner", `${mark}-two@x.example`));
    await listed(app, 2);
    for (const id of ["u1", "owner"]) await erase(app, id);
    expect(await allStored(app)).not.toContain(mark);
    expect(await decisionsOf(app)).toMatchObject([{ user_id: "u2" }]);
  });

  it("finds and erases what release 0.2.0 stored in its own form", async () => {
    const { app, found, mark } = await gated();
    const [stored, given] = [`${mark}@bücher.example`, `${mark}@xn--bcher-kva.example`];
    const past = (seq, user, payload) =>
      pastEvent(seq, { user, payload: JSON.stringify(payload), deliveries: { gate: "delivered" }, flags: 0 });
    await writePast(app, [
      past(1, `\u001fa${stored}`, { email: stored }),
      past(2, "u1", { user: person("u1", stored) }),
    ]);
    await continueAfter(app, 2);
    await inObject(app, `INSERT INTO links VALUES ('u1', char(31) || 'a${stored}', NULL, ${Date.now()})`);
    await trySignUp(app, "draft", stored);
    await listed(app, 1);
    await env.DB.prepare("UPDATE decisions SET address = ?1 WHERE email = ?1").bind(stored).run();

    expect(await found(given)).toHaveLength(1);
    expect(await app.list(`email=${given}`)).toHaveLength(2);
    expect((await app.api("GET", `/users?email=${given}`)).body.users).toEqual([{ user_id: "u1" }]);
    await erase(app, "u1");
    expect(await allStored(app)).not.toContain(mark);
  });
});
