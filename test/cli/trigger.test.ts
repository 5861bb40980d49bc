/** `trigger` against a handler on loopback. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Webhook } from "standardwebhooks";
import { expect, onTestFinished, test } from "vitest";
import { createReceiver } from "../../src/sdk/receiver.ts";
import { authhooks, fails, newFolder, serve, succeeds } from "./support/command.ts";

const SECRET = `whsec_${btoa("0123456789abcdef0123456789abcdef")}`;
const json =
  (body, status = 200) =>
  () =>
    Response.json(body, { status });
const allow = (more) => json({ is_allowed: true, ...more });

async function handler(answer) {
  const requests = [];
  const { origin, close } = await serve(async (request) => {
    requests.push({ headers: Object.fromEntries(request.headers), body: await request.text() });
    return answer(requests.at(-1));
  });
  onTestFinished(close);
  return { requests, close, args: ["--url", `${origin}/hook?code=in-the-url`, "--secret", SECRET] };
}

function fileWith(content) {
  const file = join(newFolder(), "file.json");
  writeFileSync(file, content);
  return file;
}

test.each([
  ["authgear", "after_user_create", { type: "after_user_create", test: true }],
  ["skygear-next", "after_user_create", { event: "after_user_create" }],
  ["gel", "PasswordResetRequested", { event_type: "PasswordResetRequested", reset_token: "sample-token" }],
  ["standard", "user_sync", { type: "user_sync", data: { user: { id: "sample-user" } } }],
  ["slack", "authhooks.handler_failing", { text: expect.any(String) }],
])("a stock verifier accepts the %s format, signed with a secret as it was pasted", async (format, type, body) => {
  const { requests, args } = await handler(() => new Response(null, { status: 204 }));
  const { stdout } = await succeeds(["trigger", type, ...args, "--secret", ` v1,${SECRET}\n`, "--format", format]);
  expect(stdout).toContain("Delivered.");
  expect(new Webhook(SECRET).verify(requests[0].body, requests[0].headers)).toMatchObject(body);
});

test.each([
  ["a plain yes", allow(), 0, "Allowed."],
  ["a mutation", allow({ mutations: { verify_info: { a: true } } }), 0, '"is_verified":true'],
  ["a denial", json({ is_allowed: false, reason: "Closed" }), 0, 'Denied: {"reason":"Closed"}'],
  [
    "a denial with the wrong status",
    json({ is_allowed: false, reason: "No" }, 403),
    1,
    "send a denial with status 200",
  ],
  ["a yes in quotes", json({ is_allowed: "true" }), 1, "is_allowed"],
  ["a mutation of the id", allow({ mutations: { id: "other" } }), 1, "mutations.id"],
  ["a page", () => new Response("<!doctype html>\x1b[2J"), 1, "HTML page"],
  ["a redirect", () => new Response(null, { status: 308, headers: { location: "/hook/" } }), 1, "Location is /hook/"],
  ["an echo of the secret", () => new Response(`not ${SECRET}`, { status: 401 }), 1, "the same secret and format"],
])("a BEFORE handler answers with %s", async (_, answer, code, text) => {
  const { args } = await handler(answer);
  const run = await authhooks(["trigger", "before_user_create", ...args]);
  expect([run.code, code === 0 ? run.stdout : run.stderr]).toEqual([code, expect.stringContaining(text)]);
  for (const unwanted of [SECRET, "in-the-url", "\x1b"]) expect(run.output).not.toContain(unwanted);
});

test.each([
  ["this release", createReceiver({ secret: SECRET, on: {} }).fetch, "authgear"],
  ["this release", createReceiver({ secret: SECRET, on: {} }).fetch, "skygear-next"],
  ["0.2.0", json({ is_allowed: false, reason: "The receiver has no function for before_user_create." }), "authgear"],
])("a receiver of %s without a function for the type is misconfigured (%#)", async (_, answer, format) => {
  const { args } = await handler(answer);
  expect(await fails(["trigger", "before_user_create", ...args, "--format", format])).toMatch(
    /misconfigured: The receiver has no function for before_user_create.*would be refused/s,
  );
});

test("a handler's words cannot steer the terminal", async () => {
  const { args } = await handler(json({ is_allowed: false, reason: "No\u202e\u009b2J" }));
  const { output } = await succeeds(["trigger", "before_user_create", ...args]);
  expect(output).toContain(String.raw`Denied: {"reason":"No\u202e\u009b2J"}`);
  expect(output).not.toMatch(/[\u202e\u009b]/);
});

test("the type's own rules apply: a token's claims may only be added to", async () => {
  const { args } = await handler(allow({ mutations: { claims: { sub: "someone-else" } } }));
  expect(await fails(["trigger", "before_token_create", ...args])).toMatch(/claim.*The operation would fail/);
});

test("an AFTER handler that fails, and one that is not there", async () => {
  const { args, close } = await handler(json({}, 500));
  expect(await fails(["trigger", "user_sync", ...args])).toMatch(/status 500.*would try again/);
  close();
  expect(await fails(["trigger", "user_sync", ...args])).toContain("nothing listens on that host and port");
});

test("a payload file in UTF-16 with comments arrives with its numbers as written", async () => {
  const { args, requests } = await handler(json({}));
  const text = '\ufeff// Kim\r\n{"user": {"id": 9007199254740993, "name": "Zoë // x", "due": 19.90,},}';
  await succeeds(["trigger", "user_sync", ...args, "--payload", fileWith(Buffer.from(text, "utf16le"))]);
  expect(requests[0].body).toMatch(/\{"user":\{"id":9007199254740993,.*"name":"Zoë \/\/ x",.*"due":19\.90\}\}/);
});

test("a payload file is merged over the sample: objects key by key, and other values whole", async () => {
  const { args, requests } = await handler(allow());
  const given = { user: { email: "kim@shop.example", name: null }, identities: [{ id: "own" }] };
  await succeeds(["trigger", "before_user_create", ...args, "--payload", fileWith(JSON.stringify(given))]);
  const { payload, context } = JSON.parse(requests[0].body);
  expect(payload.user).toMatchObject({ id: "sample-user", is_verified: false, ...given.user });
  expect([payload.identities, context.ip_address]).toEqual([given.identities, "203.0.113.7"]);
});

test("an app's own types and timeouts come from its configuration", async () => {
  const declared = { name: "invoice.sending", blocking: true, mutable: ["invoice.note"] };
  const config = (more) => [
    "--config",
    fileWith(JSON.stringify({ $schema: "x.json", event_types: [declared], ...more })),
  ];
  const { args } = await handler(allow({ mutations: { invoice: { note: "Thanks" } } }));
  expect((await succeeds(["trigger", "invoice.sending", ...args, ...config()])).stdout).toContain(
    'mutations: {"invoice":{"note":"Thanks"}}',
  );
  expect((await succeeds(["trigger", "org.created", ...args, "--payload", fileWith("{}")])).stdout).toContain(
    "a type of your own",
  );

  const hanging = await handler(() => new Promise(() => {}));
  const impatient = config({ before: { timeout_seconds: 0.05 } });
  expect(await fails(["trigger", "invoice.sending", ...hanging.args, ...impatient])).toContain(
    "timed out after 0.05 s",
  );
});

test.each([
  ["before_user_creat", () => [], 'did you mean "before_user_create"?'],
  ["user_sync", () => ["--url", "localhost:3000"], "--url must be a full URL"],
  ["user_sync", () => ["--secret", "whsec_short"], "--secret must have 24 to 64 bytes"],
  ["user_sync", () => ["--secret", ""], "--secret must not be empty"],
  ["user_sync", () => ["--format", "svix"], "--format must be one of authgear"],
  ["before_user_create", () => ["--format", "gel"], "the gel format has none"],
  ["user_sync", () => ["--payload", "missing.json"], "no such file"],
  ["user_sync", () => ["--payload", fileWith('{"user": {"id": null}}')], "payload.user.id"],
])("%s is not sent with bad input (%#)", async (type, more, message) => {
  const { args, requests } = await handler(json({}));
  expect(await fails(["trigger", type, ...args, ...more()])).toContain(message);
  expect(requests).toEqual([]);
});
