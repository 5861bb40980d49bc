import { env } from "cloudflare:workers";
import { beforeAll, describe, expect, test } from "vitest";
import { allPages, pastEvent, writePast } from "../support/archive.ts";
import { receiver } from "../support/receiver.ts";
import { api, createApp, FAST_RETRY, userCreated } from "../support/service.ts";

// From app number 2,048 on, row ids are too large for a double. Every test here runs well past that.
await env.DB.prepare("INSERT INTO apps (number, id, created_at, deleted) VALUES (2000000, 'gone', 0, 1)").run();

const seqsOf = (events) => events.map(({ seq }) => seq);

async function pausedApp(ids = ["crm"]) {
  const { url } = await receiver();
  return createApp({ handlers: ids.map((id) => ({ id, url: `${url}/${id}`, events: ["after_*"], enabled: false })) });
}

describe("the filters, on events that were really delivered", () => {
  let app = null;
  const sent = {};

  beforeAll(async () => {
    const crm = await receiver({}, { when: "bob", status: 500 });
    const [audit, mail] = [await receiver(), await receiver()];
    app = await createApp({
      handlers: [
        { id: "crm", url: crm.url, events: ["after_user_create"] },
        { id: "audit", url: audit.url, events: ["after_user_create", "org.*"] },
        { id: "mail", url: mail.url, events: ["mail.queued"], enabled: false },
      ],
      event_types: ["org.created", "mail.queued"],
      retry: { ...FAST_RETRY, give_up_after_seconds: 0.2, scope: "failed" },
    });
    const by = (user_id) => ({ context: { user_id } });
    sent.ann = await app.publish(userCreated("ann"), by("ann"));
    sent.bob = await app.publish(userCreated("bob"), by("ann"));
    sent.org = await app.publish({ type: "org.created", payload: {} }, by("bob"));
    sent.waiting = await app.publish({ type: "mail.queued", payload: {} });
    sent.dropped = await app.publish({ type: "mail.queued", payload: {} });
    await app.api("POST", `/events/${sent.dropped.id}/cancel`);
    await Promise.all([app.settled(sent.ann.id), app.settled(sent.bob.id, "failed"), app.settled(sent.org.id)]);
  });

  test.for([
    ["", "ann bob org waiting dropped"],
    ["order=desc", "dropped waiting org bob ann"],
    ["status=delivered", "ann org"],
    ["status=failed", "bob"],
    ["status=pending", "waiting"],
    ["status=cancelled", "dropped"],
    ["type=org.created", "org"],
    ["type=user_sync", ""],
    ["user_id=ann", "ann bob"],
    ["user_id=bob", "bob org"],
    ["user_id=bob&status=delivered", "org"],
    ["user_id=an%25", ""],
    ["user_id=' OR 1=1 --", ""],
    ["handler=crm", "ann bob"],
    ["handler=cr", ""],
    ["handler=crm&status=delivered", "ann"],
    ["handler=audit&status=delivered", "ann bob org"],
    ["handler=audit&status=failed", ""],
    ["handler=mail&status=paused", "waiting"],
    ["handler=mail&status=pending", ""],
    ["handler=crm&status=paused", ""],
    ["handler=audit&type=after_user_create&user_id=bob", "bob"],
    ["after_seq=9007199254740991", ""],
  ])("?%s lists: %s", async ([query, names]) => {
    const expected = names.split(" ").flatMap((name) => sent[name]?.seq ?? []);
    expect(seqsOf(await app.list(query))).toEqual(expected);
  });

  test("a listed event is the authgear body with its status and deliveries", async () => {
    expect(await app.list(`after_seq=${sent.org.seq}&limit=1`)).toEqual([
      {
        version: 1,
        ...sent.waiting,
        payload: {},
        context: { timestamp: expect.any(Number), request_id: null, user_id: null, identity_id: null },
        accepted_at: expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/),
        status: "pending",
        deliveries: [{ handler: "mail", status: "paused", next_attempt_at: null }],
      },
    ]);
  });

  test.for([
    ["state=failed", "state", 'did you mean "status"'],
    ["status=broken", "status", "must be one of"],
    ["status=paused", "status", "give handler too"],
    ["status=failed&status=pending", "status", "twice"],
    ["type=after_*", "type", "exact name"],
    ["user_id=", "user_id", "at least 1"],
    ["limit=0", "limit", "at least 1"],
    ["limit=1001", "limit", "at most 1000"],
    ["limit=1.5", "limit", "whole number"],
    ["after_seq=-1", "after_seq", "at least 0"],
    ["since=yesterday", "since", "ISO 8601"],
    ["until=2026-02-30", "until", "ISO 8601"],
    ["since=1767225600000", "since", "Unix seconds"],
    ["cursor=nonsense!", "cursor", "next_cursor"],
  ])("?%s is refused by name", async ([query, field, hint]) => {
    const { status, body } = await app.api("GET", `/events?${query}`);
    expect([status, body.error.reason, body.error.info.field]).toEqual([400, "InvalidInput", field]);
    expect(body.error.message).toContain(hint);
  });

  test("another app's events are out of reach, in the list and by id", async () => {
    const other = await pausedApp();
    await other.publish();
    expect(await other.list("user_id=ann")).toEqual([]);
    expect((await other.api("GET", `/events/${sent.ann.id}`)).body.error.reason).toBe("EventNotFound");
  });
});

test("since is inclusive and until exclusive, in every form of time", async () => {
  const app = await pausedApp();
  const noon = Date.parse("2026-01-31T12:00:00Z");
  const times = [noon - 86_400_000, noon - 1, noon, noon, noon + 1, noon + 86_400_000];
  const deliveries = { crm: "delivered" };
  await writePast(
    app,
    times.map((acceptedAt, index) => pastEvent((index + 1) * 1000, { acceptedAt, deliveries })),
  );
  const found = async (query) => seqsOf(await app.list(query)).map((seq) => seq / 1000);
  for (const time of ["2026-01-31T12:00:00Z", "2026-01-31T12:00", "2026-01-31T13:00:00+01:00", noon / 1000]) {
    expect([await found(`since=${time}`), await found(`until=${time}`)], String(time)).toEqual([
      [3, 4, 5, 6],
      [1, 2],
    ]);
  }
  expect(await found("since=2026-01-31&until=2026-02-01")).toEqual([2, 3, 4, 5]);
  expect(await found("since=2026-01-31T12:00:00.001Z&order=desc")).toEqual([6, 5]);
  expect(await found("since=2026-02-01&until=2026-01-31")).toEqual([]);
  expect([await found("since=2030-01-01"), await found("until=0")]).toEqual([[], []]);
});

test("any mix of filters pages through exactly what a scan finds, also where a page stops short", async () => {
  const app = await pausedApp(["a", "b"]);
  const start = Date.parse("2026-01-01");
  const past = Array.from({ length: 4500 }, (_, index) =>
    pastEvent(1 + index * 7, {
      type: index % 2 ? "after_user_create" : "after_user_update",
      user: index % 3 ? `user-${index}` : "admin",
      actorId: index % 3 ? "admin" : null,
      acceptedAt: start + index * 1000,
      deliveries: index % 401 === 0 ? { a: "delivered", b: "failed" } : { a: index % 97 ? "delivered" : "cancelled" },
    }),
  );
  await writePast(app, past);
  const has = (event, key, status) => event.deliveries.some((it) => it.handler === key && it.status === status);
  const cases = {
    "type=after_user_create&handler=b": (event) => event.type === "after_user_create" && has(event, "b@1", "failed"),
    "user_id=admin&status=failed": (event) => has(event, "b@1", "failed"),
    "user_id=admin&handler=a&status=cancelled": (event) => has(event, "a@1", "cancelled"),
    "status=cancelled&after_seq=9000": (event) => has(event, "a@1", "cancelled") && event.seq > 9000,
    "type=after_user_update&handler=a&status=delivered&until=2026-01-01T00:25": (event) =>
      event.type === "after_user_update" && has(event, "a@1", "delivered") && event.acceptedAt < start + 1_500_000,
  };
  for (const [query, matches] of Object.entries(cases)) {
    const expected = seqsOf(past.filter(matches));
    const limit = expected.length > 100 ? 1000 : 20;
    const rising = await allPages(app, `${query}&limit=${limit}`);
    const falling = await allPages(app, `${query}&limit=${limit}&order=desc`);
    expect(seqsOf(rising.flat()), query).toEqual(expected);
    expect(seqsOf(falling.flat()), query).toEqual(expected.toReversed());
    expect(rising.length, query).toBeGreaterThan(1);
  }
});

test("request_id finds a call's events, alone and with other filters", async () => {
  const app = await pausedApp();
  const send = async (id, request_id) => (await app.publish(userCreated(id), { context: { request_id } })).seq;
  const [first, , third] = [await send("ann", "r-1"), await send("ann", "r-10"), await send("bob", "r-1")];
  const seqs = async (query) => (await app.list(query)).map(({ seq }) => seq);
  expect(await seqs("request_id=r-1")).toEqual([first, third]);
  expect(await seqs("request_id=r-1&status=pending&order=desc")).toEqual([third, first]);
  expect(await seqs("request_id=r-1&user_id=bob")).toEqual([third]);
});

test("a cursor keeps its place while events arrive, and belongs to one order", async () => {
  const app = await pausedApp();
  const seqs = seqsOf((await app.after(["a", "b", "c", "d"].map((id) => userCreated(id)))).events);
  const first = async (order) => (await app.api("GET", `/events?limit=2&order=${order}`)).body.next_cursor;
  const [rising, falling] = [await first("asc"), await first("desc")];
  const late = await app.publish();

  expect(seqsOf(await app.list(`cursor=${rising}`))).toEqual([seqs[2], seqs[3], late.seq]);
  expect((await app.api("GET", `/events?order=desc&limit=2&cursor=${falling}`)).body).toMatchObject({
    events: [{ seq: seqs[1] }, { seq: seqs[0] }],
    next_cursor: null,
  });
  expect((await app.api("GET", `/events?cursor=${falling}`)).body.error.info.field).toBe("cursor");
});

test("a page has 100 events unless told otherwise", async () => {
  const app = await pausedApp();
  await app.after(Array.from({ length: 100 }, (_, index) => userCreated(`user-${index}`)));
  await app.publish();
  expect((await allPages(app, "")).map((page) => page.length)).toEqual([100, 1]);
});

test("a page ends at 4 MiB, counted in bytes", async () => {
  const app = await pausedApp();
  for (let count = 0; count < 20; count++) await app.publish(userCreated("big", { note: "€".repeat(80_000) }));
  const pages = await allPages(app, "limit=1000");
  expect(pages.map((page) => page.length)).toEqual([17, 3]);
  expect(pages[0].bytes).toBeLessThanOrEqual(4 * 1024 * 1024);
});

test("a page ends at 4 MiB when the bulk is deliveries", async () => {
  const app = await pausedApp();
  const deliveries = Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`h${index}`, "failed"]));
  await writePast(
    app,
    Array.from({ length: 450 }, (_, index) => pastEvent(index + 1, { deliveries })),
  );
  const pages = await allPages(app, "limit=1000");
  expect(pages.flat()).toHaveLength(450);
  expect(pages[0].bytes).toBeLessThanOrEqual(4 * 1024 * 1024);
});

test("a reader that polls with after_seq during a burst skips nothing", async () => {
  const hook = await receiver({}, { delayMs: 300 }, {}, { status: 500 }, {});
  const app = await createApp({ handlers: [{ id: "crm", url: hook.url, events: ["after_*"] }], retry: FAST_RETRY });
  const accepted = [];
  const writers = Array.from({ length: 5 }, async () => {
    for (let count = 0; count < 12; count++) accepted.push((await app.publish()).seq);
  });
  const written = Promise.all(writers).then(() => accepted.toSorted((a, b) => a - b));
  const read = [];
  while (accepted.length < 60 || read.at(-1) !== Math.max(...accepted)) {
    read.push(...seqsOf(await app.list(`after_seq=${read.at(-1) ?? 0}`)));
  }
  expect(read).toEqual(await written);
});

test("odd ids and big integers come back from the archive as they went in", async () => {
  const app = await pausedApp();
  const ids = ["007", "1e3", 'a"b\\c', "nul\u0000byte", "名前 🙂", "[1]"];
  await app.after(ids.map((id) => userCreated(id, { big: 2n ** 64n + 1n })));
  for (const id of ids) {
    const { body, text } = await app.api("GET", `/events?user_id=${encodeURIComponent(id)}`);
    expect(body.events.map(({ payload }) => payload.user.id)).toEqual([id]);
    expect(text).toContain('"big":18446744073709551617');
  }
});

test("an app is refused once its number would not fit in a row id", async () => {
  await env.DB.prepare("INSERT INTO apps (number, id, created_at, deleted) VALUES (2097151, 'last', 0, 1)").run();
  expect((await api("PUT", "/v1/apps/one-too-many", {})).status).toBe(503);
  expect((await api("GET", "/v1/apps/one-too-many")).status).toBe(404);
  expect(await env.DB.prepare("SELECT id FROM apps WHERE id = 'one-too-many'").first()).toBeNull();
});
