// biome-ignore-all lint/suspicious/noTemplateCurlyInString: `${NAME}` is the syntax of configuration files.
/** `dev`, and the commands that talk to the service that it runs. */
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/wait.ts";
import { authhooks, editFile, fails, newFolder, newProject, serve, start, succeeds } from "./support/command.ts";

const SECRET = `whsec_${btoa("0123456789abcdef0123456789abcdef")}`;
const CREDENTIALS = { SHOP_CRM_SECRET: SECRET, SHOP_CRM_X_API_KEY: "header-value", SHOP_CRM_URL_TOKEN: "url-value" };
const CRM = {
  id: "crm",
  url: "https://crm.example/hook?code=${SHOP_CRM_URL_TOKEN}",
  events: ["after_*"],
  secret: "${SHOP_CRM_SECRET}",
  headers: { "X-Api-Key": "${SHOP_CRM_X_API_KEY}" },
};
const PLAIN = { id: "plain", url: "https://plain.example/hook", events: ["user_sync"] };

let cwd = "";
let dev = null;
let env = {};

async function startDev() {
  dev = start(["dev", "--port", "0"], { cwd });
  await eventually(() => dev.output.includes("Ctrl-C stops") || dev.child.exitCode !== null, "the service", 200_000);
  expect(dev.output).toMatch(/Dashboard: +http:\/\/127\.0\.0\.1:\d+\/admin\nAdmin token: \w{48}/);
  const [, AUTHHOOKS_URL, AUTHHOOKS_TOKEN] = /AUTHHOOKS_URL=(\S+) AUTHHOOKS_TOKEN=(\S+)/.exec(dev.output);
  env = { AUTHHOOKS_URL, AUTHHOOKS_TOKEN };
}

async function stopDev() {
  dev.child.kill("SIGTERM");
  expect(await dev.closed, dev.output).toBe(0);
  await expect(fetch(`${env.AUTHHOOKS_URL}/health`)).rejects.toThrow();
}

async function api(method, path, body) {
  const headers = { authorization: `Bearer ${env.AUTHHOOKS_TOKEN}` };
  return (await fetch(`${env.AUTHHOOKS_URL}/v1/apps/${path}`, { method, headers, body: JSON.stringify(body) })).json();
}

function fileWith(content) {
  const file = join(newFolder(), "app.json");
  writeFileSync(file, typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return file;
}

const withEnv = (more) => ({ env: { ...env, ...more } });
const pushing = (app, content, ...options) => ["config", "push", app, fileWith(content), ...options];

/** Passes requests on to the service, unless `intercept` gives an answer. */
async function proxy(intercept) {
  const { origin, close } = await serve(async (request) => {
    const { method, url } = request;
    const headers = [...request.headers].filter(([name]) => ["authorization", "if-match"].includes(name));
    const body = method === "GET" ? undefined : await request.text();
    const answer =
      (await intercept(method, body, new URL(url))) ??
      (await fetch(url.replace("http://127.0.0.1", env.AUTHHOOKS_URL), { method, headers, body }));
    return new Response(await answer.text(), { status: answer.status });
  });
  onTestFinished(close);
  return { AUTHHOOKS_URL: origin };
}

function expectNoCredential(output) {
  for (const value of Object.values(CREDENTIALS)) expect(output).not.toContain(value);
}

beforeAll(async () => {
  cwd = await newProject();
  const second = 'binding = "DB_2"\ndatabase_name = "second"\nmigrations_dir = "node_modules/authhooks/migrations"';
  editFile(join(cwd, "wrangler.toml"), (text) => `${text}\n[[d1_databases]]\n${second}\n`);
  await startDev();
});

afterAll(async () => {
  dev.child.kill();
  await dev.closed;
});

test("dev serves a healthy service with every database migrated, and only once from a folder", async () => {
  const health = await fetch(`${env.AUTHHOOKS_URL}/health`);
  expect(await health.json()).toMatchObject({ status: "ok" });
  expect((await fetch(`${env.AUTHHOOKS_URL}/admin`)).headers.get("content-type")).toContain("html");
  expect(statSync(join(cwd, ".dev.vars")).mode & 0o077).toBe(0);
  expect(dev.output).not.toContain(/ENCRYPTION_KEY=(.*)/.exec(readFileSync(join(cwd, ".dev.vars"), "utf8"))[1]);
  expect(await fails(["dev"], { cwd })).toContain("already running");
});

describe("config", () => {
  test("a push creates the app with the environment's values, which reach the handler", async () => {
    const received = [];
    const receiver = await serve((request) => {
      received.push([new URL(request.url).search, request.headers.get("x-api-key")]);
      return new Response("");
    });
    onTestFinished(receiver.close);
    const document = { handlers: [{ ...CRM, url: CRM.url.replace("https://crm.example", "${ORIGIN}") }, PLAIN] };
    const { output } = await succeeds(pushing("local", document), withEnv({ ...CREDENTIALS, ORIGIN: receiver.origin }));
    expect(output).toMatch(/a new app:\n {2}\+ handlers\.crm.*\+ handlers\.plain.*Pushed: local is at version 1/s);
    expectNoCredential(output);
    expect(output).toContain(`secret of plain: ${(await api("GET", "local/handlers/plain/secret")).secret}`);
    expect(await api("GET", "local/handlers/crm/secret")).toMatchObject({ secret: SECRET });
    await api("POST", "local/handlers/crm/test", {});
    expect(received).toEqual([["?code=url-value", "header-value"]]);
  });

  test("a push says plainly when it makes an app, and passes over $schema", async () => {
    const file = { $schema: "./node_modules/authhooks/dist/config.schema.json", retention_days: 45 };
    const run = async (...options) => (await succeeds(pushing("typo", file, ...options), { env })).stdout;
    expect(await run("--dry-run")).toContain("There is no app named typo yet, so this push would create it.");
    expect(await run()).toMatch(/this push creates it.*Created the app typo/s);
    expect(await run()).not.toMatch(/creat/i);
    expect(await api("GET", "typo")).toMatchObject({ retention_days: 45, version: 1 });
  });

  test("what is pulled holds no credential, changes nothing when pushed back, and makes the same app elsewhere", async () => {
    const filter = { "payload.user.email": { $endsWith: "@shop.example" } };
    await succeeds(pushing("shop", { handlers: [{ ...CRM, filter }], retention_days: 90 }), withEnv(CREDENTIALS));
    const { stdout, stderr } = await succeeds(["config", "pull", "shop"], { env });
    expectNoCredential(stdout + stderr);
    expect(JSON.parse(stdout)).toMatchObject({ handlers: [{ ...CRM, filter }], retention_days: 90 });
    expect(stderr).toContain("SHOP_CRM_X_API_KEY");

    const unchanged = /no differences.*Nothing changed: shop stays at version 1/s;
    expect((await succeeds(pushing("shop", stdout), withEnv(CREDENTIALS))).stdout).toMatch(unchanged);
    expect(await fails(pushing("shop", stdout), withEnv({ SHOP_CRM_SECRET: "" }))).toMatch(
      /unset or empty: SHOP_CRM_URL_TOKEN, SHOP_CRM_SECRET, SHOP_CRM_X_API_KEY.*--keep-unset/,
    );
    expect((await succeeds(pushing("shop", stdout, "--keep-unset"), { env })).stdout).toMatch(unchanged);
    const moved = stdout.replace("crm.example", "other.example");
    expect(await fails(pushing("shop", moved, "--keep-unset"), { env })).toContain("empty: SHOP_CRM_URL_TOKEN.");

    expect(await fails(pushing("copy", stdout, "--keep-unset"), { env })).toContain("no such values to keep");
    await succeeds(pushing("copy", stdout), withEnv(CREDENTIALS));
    expect(await api("GET", "copy")).toEqual(await api("GET", "shop"));
  });

  test("a source's secret is pulled as a variable, and no push shows it", async () => {
    const supabase = { secret: "${BASE_SUPABASE_SECRET}", auth_url: "https://abcdefgh.supabase.co/auth/v1" };
    const options = withEnv({ BASE_SUPABASE_SECRET: `v1,${SECRET}` });
    const created = await succeeds(pushing("base", { sources: { supabase } }), options);
    expect(created.stdout).toContain(`+ sources.supabase: ${supabase.auth_url}`);
    const { stdout: pulled } = await succeeds(["config", "pull", "base"], { env });
    expect(JSON.parse(pulled).sources).toEqual({ supabase });

    const again = await succeeds(pushing("base", pulled), options);
    expect(again.stdout).toMatch(/cannot be read to compare: sources\.supabase\.secret.*stays at version 1/s);
    const moved = await succeeds(pushing("base", pulled.replace("abcdefgh", "other"), "--keep-unset"), { env });
    expect(moved.stdout).toMatch(/~ sources\.supabase\.auth_url.*left as stored: BASE_SUPABASE_SECRET/s);
    expectNoCredential(created.output + again.output);
    expect((await succeeds(pushing("base", {}), { env })).output).toMatch(/no differences.*sources\.supabase stays/s);
    const removed = await succeeds(pushing("base", { sources: {} }), { env });
    expect(removed.output).toMatch(/- sources\.supabase.*now get 401/s);
    expect(await fails(pushing("base", pulled, "--keep-unset"), { env })).toContain("no such values to keep");
  });

  test("a `read` key pulls the same file, and can make a dry run but no push", async () => {
    const reader = withEnv({ AUTHHOOKS_TOKEN: (await api("POST", "shop/keys", { scopes: ["read"] })).key });
    const { stdout } = await succeeds(["config", "pull", "shop"], reader);
    expect(stdout).toBe((await succeeds(["config", "pull", "shop"], { env })).stdout);
    expect((await succeeds(pushing("shop", stdout, "--keep-unset", "--dry-run"), reader)).output).toMatch(
      /no differences.*did not judge this push, because that needs a key with the scope manage/s,
    );
    expect(await fails(pushing("shop", stdout, "--keep-unset"), reader)).toContain("403 AccessDenied");
  });

  test("a dry run shows each difference and changes nothing", async () => {
    const crm = { ...CRM, events: ["user_sync"], headers: { "X-New": "written-value" } };
    const document = { handlers: [PLAIN, crm], retry: { scope: "failed" } };
    const changed = { ...CREDENTIALS, SHOP_CRM_SECRET: "new-value", SHOP_CRM_URL_TOKEN: "other-value" };
    const { stdout } = await succeeds(pushing("shop", document, "--dry-run"), withEnv(changed));
    expect(
      stdout
        .split("\n")
        .slice(1, -2)
        .map((line) => line.trim())
        .sort(),
    ).toEqual([
      "+ handlers.crm.headers.X-New",
      "+ handlers.plain: https://plain.example/hook for user_sync",
      "- handlers.crm.headers.X-Api-Key",
      '~ handlers.crm.events: ["after_*"] -> ["user_sync"]',
      '~ handlers.crm.filter: {"payload.user.email":{"$endsWith":"@shop.example"}} -> null',
      "~ handlers.crm.secret: replaced; the old one stops at once",
      "~ handlers.crm.url: https://crm.example/hook?code=[redacted], with another credential",
      "~ order of handlers: crm -> plain, crm",
      "~ retention_days: 90 -> 30",
      '~ retry.scope: "all" -> "failed"',
    ]);
    expect((await api("GET", "shop")).version).toBe(1);
  });

  test.each([
    ["an app", "raced", () => api("PUT", "raced", {})],
    ["an app that was not there", "late", () => {}],
  ])("a write by someone else between the reading and the push is not overwritten: %s", async (_, app, prepare) => {
    await prepare();
    const through = await proxy(
      async (method) => void (method === "PUT" && (await api("PUT", app, { retention_days: 45 }))),
    );
    expect(await fails(pushing(app, { retention_days: 60 }), withEnv(through))).toContain("412 VersionMismatch");
    expect((await api("GET", app)).retention_days).toBe(45);
  });

  test("open deliveries are cancelled only with --force, and the app's database stays", async () => {
    await api("PUT", "busy", { handlers: [{ ...PLAIN, enabled: false }], database: "DB_2" });
    await api("POST", "busy/events", { events: [{ type: "user_sync", payload: { user: { id: "kim" } } }] });
    for (const options of [[], ["--dry-run"]]) {
      expect(await fails(pushing("busy", {}, ...options), { env })).toMatch(/409 OpenDeliveries.*--force/s);
    }
    expect((await succeeds(pushing("busy", {}, "--force", "--dry-run"), { env })).stdout).toContain("would accept");
    expect((await succeeds(pushing("busy", {}, "--force"), { env })).stdout).toContain("- handlers.plain");
    expect(await api("GET", "busy")).toMatchObject({ handlers: [], database: "DB_2" });
  });

  test("handlers whose ids look alike get variables of their own, and a plain ${ survives", async () => {
    const handlers = ["a-b", "a_b"].map((id) => ({ ...PLAIN, id, url: `https://plain.example/\${x}/${id}` }));
    await api("PUT", "1st", { handlers });
    const { stdout } = await succeeds(["config", "pull", "1st"], { env });
    expect(JSON.parse(stdout).handlers.map(({ secret }) => secret)).toEqual([
      "${_1ST_A_B_SECRET}",
      "${_1ST_A_B_SECRET_2}",
    ]);
    expect((await succeeds(pushing("1st", stdout, "--keep-unset"), { env })).stdout).toContain("Nothing changed");
  });

  test("rules are pulled and pushed, and a change to a long list shows only its entries", async () => {
    const email = Array.from({ length: 500 }, (_, number) => `user${number}@x.example`);
    await api("PUT", "ruled", { rules: [{ id: "list", if: { email } }] });
    const { stdout } = await succeeds(["config", "pull", "ruled"], { env });
    expect((await succeeds(pushing("ruled", stdout), { env })).stdout).toContain("Nothing changed");
    const edited = stdout.replace("user7@x.example", "@y.example");
    const pushed = await succeeds(pushing("ruled", edited), { env });
    expect(pushed.stdout.match(/[-+~] rules.*/g)).toEqual([
      '- rules.list.if.email: ["user7@x.example"]',
      '+ rules.list.if.email: ["@y.example"]',
    ]);
    expect((await succeeds(pushing("ruled", {}), { env })).output).toMatch(/no differences.*the app's rules stay/s);
    expect(await api("POST", "ruled/rules/test", { email: "kim@y.example" })).toEqual({ allowed: false, rule: "list" });
  });

  test("variables are filled in everywhere, and a pull keeps a plain ${ plain", async () => {
    const filter = { "payload.user.${FIELD}": { $in: ["${STAFF}", "$${plain}", "$OTHER"] } };
    const handler = { ...PLAIN, id: "${ID}", events: ["${TYPE}"], filter, headers: { "X-${ID}": "Bearer $TOKEN" } };
    const values = { FIELD: "id", STAFF: "kim", ID: "staff", TYPE: "user_sync", DATABASE: "DB_2" };
    const { stderr } = await succeeds(
      pushing("filled", { handlers: [handler], database: "${DATABASE}" }),
      withEnv(values),
    );
    expect(stderr.match(/(?<=Text in )\S+/g)).toEqual([
      "handlers[0].headers.X-${ID}",
      "handlers[0].filter.payload.user.${FIELD}.$in[2]",
    ]);
    const filled = { "payload.user.id": { $in: ["kim", "${plain}", "$OTHER"] } };
    expect(await api("GET", "filled")).toMatchObject({
      handlers: [{ id: "staff", events: ["user_sync"], filter: filled, headers: { "X-staff": null } }],
      database: "DB_2",
    });
    const { stdout } = await succeeds(["config", "pull", "filled"], { env });
    expect((await succeeds(pushing("filled", stdout, "--keep-unset"), { env })).stdout).toContain("Nothing changed");
  });

  test("the service's warnings are printed, in a dry run too, and no generated secret in CI", async () => {
    const document = { handlers: [PLAIN, { ...CRM, secret: " padded " }] };
    const inCi = withEnv({ ...CREDENTIALS, CI: "true" });
    const warning = /^Warning: The secret of "crm" was saved without the white space/m;
    expect((await succeeds(pushing("warned", document, "--dry-run"), inCi)).stderr).toMatch(warning);
    expect((await api("GET", "warned")).error.reason).toBe("AppNotFound");
    const { output } = await succeeds(pushing("warned", document), inCi);
    expect(output).toMatch(warning);
    expect(output).toContain("secret of plain: not printed in CI");
    expect(output).not.toContain((await api("GET", "warned/handlers/plain/secret")).secret);
  });

  test("a dry run on an older service writes nothing, and says what it could not check", async () => {
    const methods = [];
    const older = await proxy((method, _, { pathname }) => {
      methods.push(method);
      const error = { reason: "RouteNotFound", message: "" };
      return pathname.endsWith("/preview") ? Response.json({ error }, { status: 404 }) : undefined;
    });
    expect((await succeeds(pushing("shop", {}, "--dry-run"), withEnv(older))).stderr).toContain("it is older");
    expect(methods).toEqual(["GET", "POST"]);
  });

  test("a push cannot undo a rotation unless forced, and with --grace it is one", async () => {
    const push = (secret, ...options) => [
      pushing("rotated", { handlers: [{ ...PLAIN, secret: "${SECRET}" }] }, ...options),
      withEnv({ SECRET: secret }),
    ];
    const inUse = () => api("GET", "rotated/handlers/plain/secret");
    await succeeds(...push("first"));
    const { secret } = await api("POST", "rotated/handlers/plain/rotate-secret", { grace_seconds: 0 });
    for (const options of [[], ["--dry-run"]]) {
      expect(await fails(...push("first", ...options))).toMatch(/rotated away.*that is --force/s);
    }
    expect((await inUse()).secret).toBe(secret);
    expect((await succeeds(...push("first", "--force"))).stderr).toContain("in use again");
    expect((await succeeds(...push("next", "--grace", "604800"))).stdout).toContain("also signs for 604800 s");
    expect(await inUse()).toMatchObject({ secret: "next", previous_expires_at: expect.any(String) });
  });

  test("a configuration over 1 MiB pulls and pushes, and a pull that cannot be written fails", async () => {
    const filter = { "payload.user.id": { $in: Array.from({ length: 80 }, (_, n) => String(n).padEnd(90, "x")) } };
    const handlers = Array.from({ length: 160 }, (_, n) => ({ ...PLAIN, id: `h${n}`, url: PLAIN.url + n, filter }));
    await api("PUT", "large", { handlers });
    const [pull, folder] = [["config", "pull", "large"], newFolder()];
    await succeeds(pull, { env, cwd: folder, shell: '"$@" > whole.json' });
    const pulled = readFileSync(join(folder, "whole.json"), "utf8");
    expect(pulled.length).toBeGreaterThan(1_200_000);
    expect((await succeeds(pull, { env })).stdout === pulled).toBe(true);
    expect((await succeeds(pushing("large", pulled, "--keep-unset"), { env })).stdout).toContain("Nothing changed");

    const fullDisks = ['ulimit -f 8; "$@" > cut.json', ...(existsSync("/dev/full") ? ['"$@" > /dev/full'] : [])];
    for (const shell of fullDisks) {
      expect(await fails(pull, { env, cwd: folder, shell })).toMatch(/^error: .*could not be written whole[^\n]*\n$/);
    }
  });

  test("text from a file or from the service cannot steer the terminal, and a pull keeps its meaning", async () => {
    const text = "a\x1b[2J\u009b\u202e\r\nPushed: forged";
    const filter = { "payload.user.id": text };
    const said = await proxy(() => Response.json({ error: { reason: "Odd", message: text } }, { status: 400 }));
    const outputs = [
      (await succeeds(pushing("escaped", { handlers: [PLAIN] }), { env })).output,
      (await succeeds(pushing("escaped", { handlers: [{ ...PLAIN, filter }] }), { env })).output,
      (await authhooks(pushing("escaped", { handlers: [{ ...PLAIN, id: "b", events: [text] }] }), { env })).output,
      await fails(pushing("escaped", { [text]: 1 }), { env }),
      await fails(pushing("escaped", {}), withEnv(said)),
      (await succeeds(["config", "pull", "escaped"], { env })).stdout,
    ];
    for (const output of outputs.slice(1)) {
      expect(output).toContain("\\u202e");
      expect(output).not.toMatch(/[^\P{Cc}\n]|\p{Cf}|^Pushed: forged/mu);
    }
    expect(JSON.parse(outputs.at(-1)).handlers[0].filter).toEqual(filter);
  });

  test.each(["/hooks", "/hooks/", "/hooks/v1", "/hooks/admin/apps/shop/handlers"])(
    "the path of AUTHHOOKS_URL is used: %s",
    async (path) => {
      const paths = [];
      const { AUTHHOOKS_URL } = await proxy(async (_, __, { pathname }) => {
        paths.push(pathname);
        return Response.json(await api("GET", "shop"));
      });
      await succeeds(["config", "pull", "shop"], withEnv({ AUTHHOOKS_URL: AUTHHOOKS_URL + path }));
      expect(paths).toEqual(["/hooks/v1/apps/shop"]);
    },
  );

  const commented = '\ufeff/* Zoë */ {\r\n  "retention_days": 31, // a month\r\n}\r\n';
  test.each([
    ["utf8", Buffer.from(commented)],
    ["utf16le", Buffer.from(commented, "utf16le")],
    ["utf16be", Buffer.from(commented, "utf16le").swap16()],
  ])("a file in %s with a BOM, CRLF, comments and a trailing comma", async (app, bytes) => {
    await succeeds(pushing(app, bytes), { env });
    expect((await api("GET", app)).retention_days).toBe(31);
  });

  test.each([
    ["", "is empty"],
    ["[]", "must hold a JSON object"],
    ['{\n  "handlers": []\n  "origins": []\n}', "line 3, column 3: comma expected"],
    ['{"handlers": [], "handlers": []}', 'repeats the key "handlers"'],
    [Buffer.from('{"a": "\xe9"}', "latin1"), "neither UTF-8 nor UTF-16"],
    ['{\n\u00a0 "handlers": []}', "line 2, column 1: there is a no-break space (U+00A0)"],
    ['{"handlers":\u200b[]}', "an invisible character (U+200B)"],
    ["{“handlers”: []}", "a curly quotation mark"],
    ['{"retention_days": ${DAYS}}', "inside double quotes"],
    [`{"a":${"[".repeat(50_000)}`, "nested deeper than the limit of 64 levels, at line 1, column 69"],
    [{ database: "DB_3" }, "has no D1 binding DB_3"],
    ...["$SHOP_SECRET", "%SHOP_SECRET%", "{{ secrets.SHOP }}", "$(shopSecret)"].map((secret) => [
      { handlers: [{ ...PLAIN, secret }] },
      "handlers[0].secret looks like a variable",
    ]),
    [{ handlers: [{ ...PLAIN, filter: { "payload.user.id": "${STAFF}" } }] }, "unset or empty: STAFF"],
    [{ handler: [] }, 'did you mean "handlers"?'],
    [{ handlers: [{ ...PLAIN, events: ["user_snyc"] }] }, 'did you mean "user_sync"?'],
    [{ handlers: [{ ...PLAIN, secret: "${NAME:-default}" }] }, "handlers[0].secret: after ${ must come"],
    [{ handlers: [{ ...PLAIN, secret: "${toString}" }] }, "unset or empty: toString"],
  ])("a bad file is refused with its cause, in a dry run too (%#)", async (content, message) => {
    expect(await fails(pushing("shop", content), { env })).toContain(message);
    expect(await fails(pushing("shop", content, "--dry-run"), { env })).toContain(message);
    expect((await api("GET", "shop")).version).toBe(1);
  });

  test("a wrong address, token or app is named", async () => {
    const pull = (more, app = "shop") => fails(["config", "pull", app], withEnv(more));
    expect(await pull({ AUTHHOOKS_URL: "" })).toContain("Set AUTHHOOKS_URL");
    expect(await pull({ AUTHHOOKS_URL: "localhost:8787" })).toContain("must be a full URL");
    expect(await pull({ AUTHHOOKS_TOKEN: "" })).toContain("Set AUTHHOOKS_TOKEN");
    expect(await pull({ AUTHHOOKS_TOKEN: "wrong" })).toContain("401 InvalidToken");
    expect(await pull({ AUTHHOOKS_TOKEN: "hunter2\nmore" })).not.toContain("hunter2");
    expect(await pull({}, "nobody")).toContain("404 AppNotFound");
    expect(await pull({}, "../keys")).toContain("is no app's id");
    expect(await pull(await proxy(() => new Response("<html>")))).toContain("sign-in page");
    const gone = await serve(() => {});
    gone.close();
    expect(await pull({ AUTHHOOKS_URL: gone.origin })).toContain("ECONNREFUSED");
    await succeeds(["config", "pull", "shop"], withEnv({ AUTHHOOKS_URL: `${env.AUTHHOOKS_URL}/admin` }));
  });
});

describe("reencrypt", () => {
  const NEW_KEY = btoa("fedcba9876543210fedcba9876543210");
  const mismatch = () => Response.json({ error: { reason: "EncryptionKeyMismatch", message: "" } }, { status: 409 });
  const releaseOne = () => Response.json({ done: true, reencrypted: 0, unreadable: 0 });

  async function restartWith(edit) {
    await stopDev();
    editFile(join(cwd, ".dev.vars"), edit);
    await startDev();
  }

  test("it does not start without ENCRYPTION_KEY_PREVIOUS, or before the key has changed", async () => {
    expect(await fails(["reencrypt"], { env })).toContain("has no ENCRYPTION_KEY_PREVIOUS");
    const sameKeys = await proxy(() => Response.json({ key_id: "1.a.", previous_key_id: "1.a." }));
    expect(await fails(["reencrypt"], withEnv(sameKeys))).toContain("still the same");
  });

  test("it is never done while an object has not shown the new key", async () => {
    // Node's own parser of such files loses the line after an indented comment, and `dev` would add another key.
    const newKey = `  # the new key\nENCRYPTION_KEY=${NEW_KEY}\n`;
    await restartWith((text) => text.replace("ENCRYPTION_KEY=", "ENCRYPTION_KEY_PREVIOUS=") + newKey);
    expect(readFileSync(join(cwd, ".dev.vars"), "utf8").endsWith(newKey)).toBe(true);
    for (const stale of [mismatch, releaseOne]) {
      const through = await proxy((method) => (method === "POST" ? stale() : undefined));
      expect(await fails(["reencrypt", "--wait", "0.3"], withEnv(through))).toMatch(
        /not finished.*Keep ENCRYPTION_KEY_PREVIOUS/s,
      );
    }
    const otherKey = withEnv({ ENCRYPTION_KEY: btoa("x".repeat(32)) });
    expect(await fails(["reencrypt"], otherKey)).toContain("is not the one in this shell");
    expect(await api("POST", "shop/reencrypt", { key_id: "1.other." })).toMatchObject({
      error: { reason: "EncryptionKeyMismatch" },
    });
  });

  test("it waits for late objects, and afterwards the old key is not needed", async () => {
    const late = [releaseOne, mismatch];
    const sentIds = new Set();
    const { AUTHHOOKS_URL } = await proxy((method, body) => {
      if (method !== "POST") return undefined;
      sentIds.add(JSON.parse(body).key_id);
      return late.shift()?.();
    });
    // As the first release's script was called.
    const { stdout } = await succeeds(["reencrypt", AUTHHOOKS_URL], {
      env: { ADMIN_TOKEN: env.AUTHHOOKS_TOKEN, ENCRYPTION_KEY: NEW_KEY },
    });
    expect(stdout).toMatch(/waiting.*shop: [1-9]\d* re-encrypted.*Done\./s);
    expect([...sentIds]).toEqual([expect.any(String)]);

    await restartWith((text) => text.replace(/ENCRYPTION_KEY_PREVIOUS=.*\n/, ""));
    expect(await api("GET", "shop/handlers/crm/secret")).toMatchObject({ secret: SECRET });
    expect((await api("GET", "shop")).handlers[0].url).toContain("url-value");
  });
});

test("the handlers on the page of messages are pushed with no warning, and a second push finds no difference", async () => {
  const page = readFileSync(join(import.meta.dirname, "../../docs/messages.md"), "utf8");
  const blocks = [...page.matchAll(/```json\n(.*?)```/gs)].map(([, json]) => JSON.parse(json));
  expect(blocks).toHaveLength(3);
  // Paused, since these name the provider's own URL.
  const handlers = blocks.map((handler, index) => ({ ...handler, id: `h${index}`, enabled: false }));
  const variables = withEnv({ RESEND_API_KEY: "re_123456789", SLACK_WEBHOOK_URL: "https://chat.example/hook" });
  const first = await succeeds(pushing("messages", { handlers }), variables);
  expect([first.stdout, first.stderr]).toEqual([expect.stringContaining("https://api.resend.com/emails"), ""]);
  expect(first.stdout).not.toContain(`signing secret of ${handlers.find(({ format }) => format === "resend").id}:`);
  expect((await succeeds(pushing("messages", { handlers }), variables)).stdout).toContain("no differences");
});
