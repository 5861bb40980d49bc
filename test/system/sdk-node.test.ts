/** The receiver in real Express, asked by the real service; and the client on Node's own `fetch`. */
import { createServer } from "node:http";
import express from "express";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createTestHarness } from "wrangler";
import { createClient } from "../../src/sdk/client.ts";
import { allow, createReceiver, deny, mutate, verify } from "../../src/sdk/receiver.ts";
import { signedRequest } from "../../src/sdk/testing.ts";
import { listenOnLoopback, serviceWorker, useService } from "../support/harness.ts";
import { eventually } from "../support/wait.ts";

process.env.WRANGLER_LOG = "error";

const admin = useService(createTestHarness({ workers: [serviceWorker] }));
const secret = `whsec_${btoa("s".repeat(32))}`;
const signUp = (email) => ({ type: "before_user_create", payload: { user: { id: "u", email }, identities: [] } });

async function serve(listener) {
  const server = createServer(listener);
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${await listenOnLoopback(server)}/hook`;
}

/** With `on_failure: "allow"`, so that anything short of a denial lets the user in. */
async function appFor(listener, format = "authgear") {
  const app = `app-${crypto.randomUUID()}`;
  const events = ["before_*", "*", "invoice.sending"];
  const handlers = [{ id: "h", url: await serve(listener), events, secret, format, on_failure: "allow" }];
  await admin("PUT", app, { handlers, event_types: ["org.created", { name: "invoice.sending", blocking: true }] });
  return (method, path, body) => admin(method, `${app}${path}`, body);
}

function quietConsole() {
  const spy = vi.spyOn(console, "error").mockImplementation(() => undefined);
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([line]) => line);
}

const seen = [];
const receiver = createReceiver({
  secret,
  on: {
    before_user_create(event) {
      const { email } = event.payload.user;
      if (email.endsWith("@blocked.example")) return deny(event, "No.");
      if (email.endsWith("@shop.example")) return mutate(event, { metadata: { café: "☕" } });
    },
    user_sync: ({ payload }) => seen.push(payload.user.id),
  },
});

describe.each(["authgear", "skygear-next", "standard"])("in the format %s", (format) => {
  test("res.json() sends the helpers' verdicts", async () => {
    const app = express().post("/hook", express.raw({ type: "application/json" }), async (request, response) => {
      const event = await verify(request, secret);
      response.json(event.payload.user.email ? allow(event) : deny(event, "No."));
    });
    const call = await appFor(app, format);
    expect((await call("POST", "/before", signUp())).error.info).toEqual({ reasons: [{ reason: "No." }] });
    expect(await call("POST", "/before", signUp("kim@shop.example"))).toMatchObject({ is_allowed: true });
  });

  test("a receiver allows only on a verdict, and acknowledges every AFTER type", async () => {
    const call = await appFor(express().post("/hook", receiver.node).use(express.json()), format);
    const reasonFor = async (event) => (await call("POST", "/before", event)).error.info.reasons[0].reason;
    expect((await call("POST", "/before", signUp("kim@shop.example"))).mutations).toEqual({ metadata: { café: "☕" } });
    expect(await reasonFor(signUp("eve@blocked.example"))).toBe("No.");
    for (const undecided of [signUp("ada@example.com"), { type: "invoice.sending", payload: {} }]) {
      expect(await reasonFor(undecided)).toBe("This is not possible right now. Please try again later.");
    }

    const created = { type: "after_user_create", payload: { user: { id: format }, identities: [] } };
    const { events } = await call("POST", "/events", { events: [created, { type: "org.created", payload: {} }] });
    expect(events).toHaveLength(3);
    for (const { id } of events)
      await eventually(async () => (await call("GET", `/events/${id}`)).status === "delivered");
    expect(seen).toContain(format);
  });
});

describe("receiver.node", () => {
  const keepRaw = (request, _, bytes) => Object.assign(request, { rawBody: bytes });
  const post = async (listener, options) =>
    fetch(await signedRequest({ ...signUp("eve@blocked.example"), secret, url: await serve(listener), ...options }));
  const behind = (parser) => express().use(parser).post("/hook", receiver.node);

  test.each([
    ["node:http", receiver.node],
    ["express.raw()", behind(express.raw({ type: "application/json" }))],
    ["express.text()", behind(express.text({ type: "*/*" }))],
    ["a parser for other types", behind(express.urlencoded())],
    ["express.json() that keeps rawBody", behind(express.json({ verify: keepRaw }))],
  ])("works with %s, and answers 401 to a bad signature", async (_, listener) => {
    expect(await (await post(listener)).json()).toEqual({ is_allowed: false, reason: "No." });
    expect((await post(listener, { secret: "other" })).status).toBe(401);
  });

  test("behind express.json() names the remedy, as verify() does", async () => {
    quietConsole();
    const response = await post(behind(express.json()));
    expect([response.status, (await response.json()).error.message]).toEqual([
      500,
      expect.stringContaining("express.raw"),
    ]);
    const byHand = express().use(express.json(), ({ headers, body }, answer) =>
      verify({ headers, body }, secret).catch((error) => answer.send(error.message)),
    );
    expect(await (await post(byHand)).text()).toContain("express.raw");
  });

  test("takes the largest event behind express.raw() as its advice gives it", async () => {
    const listener = behind(express.raw({ type: "application/json", limit: "1mb" }));
    const payload = { ...signUp("eve@blocked.example").payload, note: "x".repeat(255 * 1024) };
    expect((await (await post(listener, { payload })).json()).reason).toBe("No.");
  });

  describe("never rejects", () => {
    /** Gives the answer, once `node` has settled. */
    async function answerOf(on, type = "before_user_create", prepare = () => {}) {
      const { node } = createReceiver({ secret, on });
      let settled: Promise<void>;
      const listener = (request, response) => {
        prepare(response);
        settled = node(request, response);
      };
      const response = await post(listener, { type });
      await expect(settled).resolves.toBeUndefined();
      return [response.status, await response.text()];
    }

    test("and sends one constant Response again and again", async () => {
      const denial = Response.json({ is_allowed: false, reason: "No." });
      const answers = await Promise.all([1, 2, 3].map(() => answerOf({ before_user_create: () => denial })));
      expect(answers).toEqual(Array(3).fill([200, '{"is_allowed":false,"reason":"No."}']));
    });

    test("and keeps the status of an AFTER answer that was read or breaks", async () => {
      quietConsole();
      const read = new Response("busy", { status: 429 });
      await read.text();
      const broken = new Response(new ReadableStream({ pull: (stream) => stream.error(new Error("cut")) }));
      for (const [response, status] of [
        [read, 429],
        [broken, 200],
        [Response.error(), 500],
      ]) {
        expect((await answerOf({ after_user_create: () => response }, "after_user_create"))[0]).toBe(status);
      }
    });

    test("and sends a denial whose header Node refuses, or whose headers other code has sent", async () => {
      quietConsole();
      const verdict = { is_allowed: false, reason: "No." };
      const on = { before_user_create: () => Response.json(verdict, { headers: { "x-note": "a\x01b" } }) };
      const expected = [200, JSON.stringify(verdict)];
      expect(await answerOf(on)).toEqual(expected);
      expect(await answerOf(on, undefined, (response) => response.flushHeaders())).toEqual(expected);
    });
  });

  test("refuses a body over 1 MiB", async () => {
    const request = await signedRequest({ type: "user_sync", secret });
    const init = { method: "POST", headers: request.headers, body: "x".repeat(1024 * 1024 + 1) };
    expect(await (await fetch(await serve(receiver.node), init)).text()).toContain("1 MiB");
  });
});

describe("the client", () => {
  const connect = (url, options) => createClient({ app: "shop", url, key: "k", onUnavailable: "allow", ...options });

  async function closedPort() {
    const server = createServer();
    const port = await listenOnLoopback(server);
    await new Promise((resolve) => server.close(resolve));
    return `http://127.0.0.1:${port}`;
  }

  test("takes a refused connection for an outage, and calls the events lost", async () => {
    const lines = quietConsole();
    const operation = connect(await closedPort()).operation();
    await operation.before("before_user_create", signUp().payload);
    await operation.commit(() => 1);
    const cause = expect.stringContaining("ECONNREFUSED");
    expect(lines().map((line) => JSON.parse(line))).toMatchObject([
      { message: "before_call_skipped", cause },
      { message: "after_call_lost", cause },
    ]);
  });

  test.each([
    ["closed", ({ socket }) => socket.destroy(), "UND_ERR_SOCKET"],
    ["reset", ({ socket }) => socket.resetAndDestroy(), "ECONNRESET"],
  ])("takes a connection that is %s once the call is out for no outage", async (_, listener, code) => {
    const lines = quietConsole();
    const hooks = connect(await serve(listener));
    await expect(hooks.before(signUp())).rejects.toThrow(code);
    const operation = hooks.operation();
    operation.add({ ...signUp(), type: "after_user_create" });
    await operation.commit(() => 1);
    expect(lines().map((line) => JSON.parse(line))).toMatchObject([
      { message: "after_call_unconfirmed", cause: expect.stringContaining(code) },
    ]);
  });

  test.each([
    ["hangs once", [Number.POSITIVE_INFINITY, 0], { duplicate: true }],
    ["takes 12 s for each call", [12_000, 12_000], { duplicate: true }],
    ["always hangs", [], { status: 503, unconfirmed: true }],
  ])("ends after() within the 30 s of waitUntil if the service %s", async (_, delays, expected) => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "Date"] });
    onTestFinished(() => vi.useRealTimers());
    const after = () =>
      new Promise((resolve) => {
        const delay = delays.shift();
        if (Number.isFinite(delay)) setTimeout(resolve, delay, { ok: true, events: [], duplicate: true, warnings: [] });
      });
    let outcome: unknown;
    const keep = (value) => (outcome = value);
    createClient({ app: "shop", binding: { after } }).after({ events: [] }).then(keep, keep);
    await vi.advanceTimersByTimeAsync(26_000);
    expect(outcome).toMatchObject(expected);
  });

  test("takes neither a 403 that is cut off nor the timeout of the caller's own fetch for an outage", async () => {
    const cutOff = await serve((_, response) => response.writeHead(403).write('{"error":', () => response.destroy()));
    await expect(connect(cutOff).before(signUp())).rejects.toThrow("status 403");
    const impatient = (url, init) => fetch(url, { ...init, signal: AbortSignal.timeout(50) });
    await expect(connect(await serve(() => undefined), { fetch: impatient }).before(signUp())).rejects.toThrow(
      "no answer",
    );
  });
});
