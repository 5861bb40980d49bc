import { env, exports } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { runCron } from "../../support/archive.ts";
import { expectRefusal } from "../../support/expectations.ts";
import { watchObjectAt } from "../../support/fault-points.ts";
import { advance } from "../../support/platform/clock.ts";
import { intercept } from "../../support/platform/intercept.ts";
import { receiver } from "../../support/receiver.ts";
import { createApp, FAST_RETRY } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";
import { inObject, person, readUser, resetMail, signUp } from "./support.ts";

const DAY_MS = 86_400_000;

async function subscribed(...replies) {
  const hook = await receiver(...replies);
  const events = ["after_*", "note", "PasswordResetRequested", "MagicLinkRequested"];
  const app = await createApp({
    event_types: ["note"],
    retry: FAST_RETRY,
    handlers: [{ id: "crm", url: hook.url, events }],
  });
  return Object.assign(app, { hook, seqs: async (query) => (await app.list(query)).map(({ seq }) => seq) });
}

const note = (payload) => ({ type: "note", payload });

async function publishAll(app, events, context) {
  return (await app.after(events, { context })).events.map(({ seq }) => seq);
}

describe("the search by address", () => {
  it("knows an address in each of its places, in any case", async () => {
    const app = await subscribed();
    const places = {
      a: { user: { id: "a", email: "A@Shop.example" } },
      b: { user: { id: "b", standard_attributes: { email: "B@Shop.example" } } },
      c: { user: { id: "c" }, identities: [{ id: "i-c", claims: { email: "C@Shop.example" } }] },
      d: { user: { id: "d" }, old_identity: { id: "i-d", claims: { email: "D@Shop.example" } } },
      é: { user: { id: "é" }, email: "É@Shop.example" },
      7: { user: { id: 7, email: "7@Shop.example" } },
    };
    for (const [id, payload] of Object.entries(places)) {
      const seqs = await publishAll(app, [note({ user: { id: payload.user.id } }), note(payload)]);
      expect(await app.seqs(`email=${id}@shop.EXAMPLE`), id).toEqual(seqs);
      expect(await app.seqs(`user_id=${id}`), id).toEqual(seqs);
      expect((await app.api("GET", `/users?email=${id}@shop.example`)).body).toEqual({ users: [{ user_id: id }] });
    }
    for (const email of ["nobody@shop.example", "a", "%25", "'"]) expect(await app.seqs(`email=${email}`)).toEqual([]);
    expect((await app.api("GET", "/users?email=nobody@shop.example")).body).toEqual({ users: [] });
    expectRefusal(await app.api("GET", "/events?email=a@b&user_id=a"), 400, "InvalidInput", "user_id");
  });

  it("gives all of a person's events, however they are named, and replays them", async () => {
    const app = await subscribed();
    const link = { identity_id: "kim@shop.example", email_factor_id: "f", email: "kim@shop.example" };
    const early = await publishAll(app, [
      { type: "MagicLinkRequested", payload: { ...link, magic_link_token: "t", magic_link_url: "u" } },
      note({ invitation: { email: "Kim@shop.example" } }),
      resetMail("identity-of-kim"),
    ]);
    const [created, ...rest] = await publishAll(app, [
      signUp("kim", "kim@shop.example"),
      resetMail("kim"),
      note({ user: person("kim", "new@shop.example") }),
    ]);
    await publishAll(app, [signUp("lee", "lee@shop.example"), resetMail("identity-of-lee"), note({})]);
    const acted = await publishAll(app, [note({ user: { id: "lee" } })], { user_id: "kim" });

    const all = [...early, created, ...rest, ...acted];
    for (const query of ["email=kim@shop.example", "email=new@shop.example", "person=kim"]) {
      expect(await app.seqs(query), query).toEqual(all);
    }
    expect(await app.seqs("user_id=kim")).toEqual([created, rest[1], ...acted]);
    expect(await app.seqs("email=kim@shop.example&type=PasswordResetRequested&order=desc")).toEqual([
      rest[0],
      early[2],
    ]);
    expect(await readUser(app, "kim")).toEqual({ events: all.length, decisions: 0, erasure: null });

    const copy = await receiver();
    await app.api("PUT", "/handlers/copy", { url: copy.url, events: ["note"] });
    await app.api("POST", "/replays", { filter: { email: "KIM@shop.example" }, handler: "copy" });
    const sent = (await copy.received(3)).map(({ json }) => json.seq);
    expect(sent.toSorted((a, b) => a - b)).toEqual([early[1], rest[1], ...acted]);
  });

  it("takes a person with many identities, and an address that many share", async () => {
    const app = await subscribed();
    const identities = Array.from({ length: 50 }, (_, index) => ({
      id: `i${index}`,
      claims: { email: `${index}@shop.example` },
    }));
    const kim = await publishAll(app, [note({ user: { id: "kim" }, identities }), resetMail("i49")]);
    const many = await publishAll(
      app,
      Array.from({ length: 100 }, (_, index) => signUp(`u${index}`, "none@shop.example")),
    );
    expect(await app.seqs("email=0@shop.example")).toEqual(kim);
    expect(await app.seqs("email=none@shop.example")).toEqual(many);
    expect(await readUser(app, "u1")).toMatchObject({ events: 1 });
  });

  it("does not take identity 42 for user 42, unless an event says so", async () => {
    const app = await subscribed();
    const [kim, lee, ofLee, unknown] = await publishAll(app, [
      signUp(42, "kim@shop.example", 1),
      signUp(7, "lee@shop.example", 42),
      resetMail(42),
      resetMail(7),
    ]);
    expect([await app.seqs("person=42"), await app.seqs("person=7")]).toEqual([[kim], [lee, ofLee]]);
    const [mail] = await publishAll(app, [resetMail(7, { email: "lee@shop.example" })]);
    expect(await app.seqs("person=7")).toEqual([lee, ofLee, unknown, mail]);
    const replay = await app.api("POST", "/replays", { filter: { user_id: 42 } });
    expect(replay.body.filter).toEqual({ user_id: "42" });
  });

  it("writes no row for a known user, even after a move to another database", async () => {
    const app = await subscribed();
    const identity = { id: "identity-1", claims: { email: "kim@shop.example" } };
    const payload = { reason: "login", user: person("kim", "kim@shop.example"), identity };
    const links = watchObjectAt("* links");
    const written = [];
    for (const database of ["DB", "DB", "DB_SECOND"]) {
      await app.api("PUT", "", { ...(await app.api("GET", "")).body, database });
      await app.publish({ type: "after_session_create", payload });
      expect(await app.seqs("email=kim@shop.example")).toHaveLength(written.length + 1);
      written.push(links.rows(app));
    }
    expect(written).toEqual([3, 3, 3]);
  });

  it("forgets a person once their last event is purged", async () => {
    const app = await subscribed();
    const many = Array.from({ length: 200 }, (_, index) => signUp(`gone-${index}`, `gone-${index}@shop.example`));
    await publishAll(app, many.slice(0, 100));
    await publishAll(app, many.slice(100));
    await app.publish(signUp("kim", "kim@shop.example"));
    await eventually(async () => (await app.list("status=delivered&limit=1000")).length === 201);
    await advance(20 * DAY_MS);
    const { seq } = await app.publish(note({ user: { id: "kim" } }));
    await advance(11 * DAY_MS);
    await runCron();
    await eventually(async () => (await app.list()).length === 1);
    await advance(DAY_MS);
    await runCron();
    await eventually(async () => (await inObject(app, "SELECT 1 FROM links")).length === 1);
    expect(await app.seqs("email=kim@shop.example")).toEqual([seq]);
  });

  it("fails, and replays nothing, while the object runs a release that does not know the filter", async () => {
    const app = await subscribed();
    intercept("call", ({ name }, proceed) =>
      name === "knowsPeople" ? Promise.reject(new Error("injected")) : proceed(),
    );
    for (const filter of [{ email: "kim@shop.example" }, { person: "kim" }, { request_id: "r" }]) {
      expectRefusal(await app.api("POST", "/replays", { filter }), 503, "TemporarilyUnavailable");
    }
    expect((await app.api("GET", "/replays")).body.replays).toEqual([]);
  });
});

describe("the list of events", () => {
  it("finds a request, and shows the address and the last attempts when asked", async () => {
    const app = await subscribed({ when: "broken", status: 503, headers: { "retry-after": "600" } }, { status: 204 });
    const good = await app.publish(signUp("kim", "Kim@shop.example"), { context: { request_id: "req-1" } });
    const bad = await app.publish(note({ text: "broken" }), { context: { request_id: "req-10" } });
    await app.settled(good.id);
    await app.settled(bad.id, ({ attempts }) => attempts.length > 0);

    expect(await app.seqs("request_id=req-1")).toEqual([good.seq]);
    expect(await app.list("details=true")).toMatchObject([
      { email: "Kim@shop.example", deliveries: [{ last_attempt: { status_code: 204, error: null } }] },
      { email: null, deliveries: [{ last_attempt: { status_code: 503, error: expect.stringContaining("503") } }] },
    ]);
    const mail = await app.publish(resetMail("identity-of-kim"));
    const [shown] = await app.list(`details=true&after_seq=${mail.seq - 1}`);
    expect(shown).toMatchObject({ person: "kim", email: "kim@shop.example" });
    expect((await app.list())[0]).not.toHaveProperty("email");
  });

  it("can be downloaded as NDJSON", async () => {
    const app = await subscribed();
    await app.api("PATCH", "/handlers/crm", { enabled: false });
    const notes = Array.from({ length: 100 }, (_, index) => note({ text: "a\nb", id: 2n ** 60n + BigInt(index) }));
    const seqs = [];
    for (let call = 0; call < 6; call++) seqs.push(...(await publishAll(app, notes)));
    await app.publish(signUp("kim", "kim@shop.example"));

    const { type, text } = await download(app, "type=note&order=desc");
    expect(type).toBe("application/x-ndjson");
    const lines = text.split("\n");
    expect(lines.pop()).toBe("");
    expect(lines.map((line) => JSON.parse(line).seq)).toEqual(seqs.toReversed());
    expect(lines.at(-1)).toContain(`"id":${2n ** 60n}`);

    const restore = intercept("d1", ({ statements }, proceed) =>
      statements.some(({ values }) => String(values).includes(`${seqs[599]}]`))
        ? Promise.reject(new Error("injected"))
        : proceed(),
    );
    const cut = (await download(app, "type=note")).text.trim().split("\n");
    restore();
    const { next_cursor, error } = JSON.parse(cut.pop());
    expect([cut.length, error.reason]).toEqual([500, "TemporarilyUnavailable"]);
    const rest = (await download(app, `type=note&cursor=${next_cursor}`)).text;
    expect(rest.trim().split("\n")).toHaveLength(100);
    expect((await download(app, "email=nobody@shop.example")).text).toBe("");
    expectRefusal(await app.api("GET", "/events.ndjson?status=nonsense"), 400, "InvalidInput", "status");
  });
});

async function download(app, query) {
  const headers = { authorization: `Bearer ${env.ADMIN_TOKEN}` };
  const response = await exports.default.fetch(`https://authhooks.test/v1/apps/${app.id}/events.ndjson?${query}`, {
    headers,
  });
  return { type: response.headers.get("content-type"), text: new TextDecoder().decode(await response.bytes()) };
}
