/** `deploy` with the real wrangler, against a stand-in for Cloudflare's API on loopback. */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Cloudflare } from "./support/cloudflare.ts";
import { editFile, fails, newFolder, newProject, succeeds } from "./support/command.ts";

const MIGRATIONS = readdirSync("migrations").filter((name) => name.endsWith(".sql"));
const SECOND_DATABASE = `
[[d1_databases]]
binding = "DB_2"
database_name = "authhooks-2"
migrations_dir = "node_modules/authhooks/migrations"
`;

async function setUp(edit = (text) => text, ...initOptions) {
  const [cloudflare, cwd] = await Promise.all([Cloudflare.start(), newProject(...initOptions)]);
  editFile(join(cwd, "wrangler.toml"), edit);
  return { cloudflare, cwd, options: { cwd, env: cloudflare.env } };
}

const savedSecrets = (cwd, worker) => JSON.parse(readFileSync(join(cwd, `.secrets.${worker}.json`), "utf8"));
const consumersOf = ({ queues }) =>
  Object.fromEntries(queues.map(({ queue_name, consumers }) => [queue_name, consumers.map(({ script }) => script)]));
const withoutEnvironments = (text) => text.slice(0, text.indexOf("[env.staging]"));

test("a first deploy that fails part-way keeps its secrets, the next makes everything, and staging is apart", async () => {
  const { cloudflare, cwd, options } = await setUp((text) => text + SECOND_DATABASE, "--location", "sam");
  cloudflare.failing = /^PUT \/workers\/scripts\/authhooks$/;
  expect(await fails(["deploy"], options)).toContain("stopped at: wrangler deploy.");
  const saved = savedSecrets(cwd, "authhooks");
  expect(Buffer.from(saved.ENCRYPTION_KEY, "base64")).toHaveLength(32);
  expect(statSync(join(cwd, ".secrets.authhooks.json")).mode & 0o077).toBe(0);

  cloudflare.failing = undefined;
  const { output } = await succeeds(["deploy"], options);
  const { uploads, secrets, crons } = cloudflare.workers.authhooks;
  expect(secrets).toEqual(saved);
  expect(output).toMatch(/AUTHHOOKS_URL=https:\/\/authhooks\.example\.workers\.dev .* npx authhooks check\n$/);
  for (const secret of Object.values(saved)) expect(output).not.toContain(secret);
  expect(uploads[0].migrations).toEqual({ authhooks: MIGRATIONS, "authhooks-2": MIGRATIONS });
  expect(uploads[0].bindings).toContainEqual({ type: "plain_text", name: "LOCATION_HINT", text: "sam" });
  expect(crons).toEqual([{ cron: "*/5 * * * *" }]);

  await succeeds(["deploy", "--env", "staging"], { cwd, env: { ...cloudflare.env, ADMIN_TOKEN: " my-own-token\n" } });
  const staging = cloudflare.workers["authhooks-staging"];
  expect(staging.secrets).toEqual({ ...savedSecrets(cwd, "authhooks-staging"), ADMIN_TOKEN: "my-own-token" });
  expect(staging.secrets.ENCRYPTION_KEY).not.toBe(saved.ENCRYPTION_KEY);
  expect(staging.uploads[0].migrations).toEqual({ "authhooks-staging": MIGRATIONS });
  expect(staging.uploads[0].bindings.map(({ name }) => name)).toEqual(
    expect.arrayContaining(["APPS", "LOCATION_HINT"]),
  );
  expect(staging.crons).toEqual(crons);
  for (const worker of [uploads[0], staging.uploads[0]]) expect(worker.observability.redact_query_string).toBe(true);
  expect(consumersOf(cloudflare)).toEqual({
    "authhooks-deliveries": ["authhooks"],
    "authhooks-staging-deliveries": ["authhooks-staging"],
  });
  // D1 has no region in South America.
  expect(cloudflare.databases.map((database) => database.primary_location_hint)).toEqual(["enam", "enam", "enam"]);
  expect(readdirSync(cwd).filter((name) => name.startsWith(".secrets."))).toHaveLength(2);
});

test("an upgrade from four queues keeps the secrets and the old consumers, and doubt about secrets stops it", async () => {
  const { cloudflare, cwd, options } = await setUp();
  const file = join(cwd, "wrangler.toml");
  const current = readFileSync(file, "utf8");
  const fourQueues = readFileSync("test/cli/support/four-queues.toml", "utf8");
  writeFileSync(file, fourQueues);
  expect((await succeeds(["deploy"], options)).stderr).toContain("set redact_query_string to true");
  const worker = cloudflare.workers.authhooks;
  const consumers = consumersOf(cloudflare);
  expect(Object.values(consumers)).toEqual(Array(4).fill(["authhooks"]));

  // The saved file still has the first key, which must not come back with the token.
  const { ADMIN_TOKEN } = worker.secrets;
  worker.secrets = { ENCRYPTION_KEY: "changed since" };
  writeFileSync(file, current);
  await succeeds(["deploy"], options);
  expect(worker.secrets).toEqual({ ADMIN_TOKEN, ENCRYPTION_KEY: "changed since" });
  // Objects on the old version still send to those queues for a while, and a rollback needs them.
  expect(consumersOf(cloudflare)).toEqual(consumers);
  expect(cloudflare.databases).toHaveLength(1);

  rmSync(join(cwd, ".secrets.authhooks.json"));
  cloudflare.failing = /secrets$/;
  expect(await fails(["deploy"], options)).toContain("stopped at: wrangler secret list");
  expect(worker.uploads).toHaveLength(2);
  expect(existsSync(join(cwd, ".secrets.authhooks.json"))).toBe(false);
});

test("in CI no secret is generated: it is asked for, and then kept", async () => {
  const { cloudflare, cwd } = await setUp();
  const inCi = (more) => ({ cwd, env: { ...cloudflare.env, ...more } });
  expect(await fails(["deploy"], inCi({ CI: "true" }))).toContain("has no ADMIN_TOKEN and no ENCRYPTION_KEY");
  const builds = { WRANGLER_CI_OVERRIDE_NAME: "authhooks", WRANGLER_OUTPUT_FILE_PATH: join(cwd, "record") };
  const secrets = { ADMIN_TOKEN: "token", ENCRYPTION_KEY: btoa("k".repeat(32)) };
  expect(await fails(["deploy"], inCi({ ...builds, ADMIN_TOKEN: "token" }))).toContain("has no ENCRYPTION_KEY.");
  expect(cloudflare.requests.filter((route) => !route.startsWith("GET"))).toEqual([]);

  await succeeds(["deploy"], inCi({ ...builds, ...secrets }));
  await succeeds(["deploy"], inCi(builds));
  expect(cloudflare.workers.authhooks).toMatchObject({ secrets, uploads: { length: 2 } });
  expect(readFileSync(join(cwd, "record"), "utf8")).toContain('"type":"deploy"');
  expect(readdirSync(cwd).filter((name) => name.startsWith(".secrets."))).toEqual([]);
});

test("a wrangler that ends well without deploying, as after a no to its question, is no deploy", async () => {
  const { cwd, options } = await setUp();
  const folder = join(cwd, "node_modules/wrangler");
  mkdirSync(join(folder, "bin"), { recursive: true });
  writeFileSync(join(folder, "package.json"), '{"version": "99.0.0"}');
  writeFileSync(join(folder, "bin/wrangler.js"), 'console.log("[]");');
  expect(await fails(["deploy"], options)).toContain("ended without deploying");
});

test("a dry run builds with no account, and asks nothing", async () => {
  const { cloudflare, cwd } = await setUp();
  const env = { CLOUDFLARE_API_BASE_URL: cloudflare.env.CLOUDFLARE_API_BASE_URL };
  const { output } = await succeeds(["deploy", "--dry-run", "--env", "staging"], { cwd, env });
  expect(output).toMatch(/LOCATION_HINT is not set.*Total Upload.*authhooks-staging-deliveries/s);
  expect(output).not.toMatch(/warning/i);
  expect(cloudflare.requests).toEqual([]);
  expect(readdirSync(cwd).filter((name) => name.startsWith(".secrets."))).toEqual([]);
});

test("with several accounts, or none, it says what to set", async () => {
  const { cloudflare, cwd } = await setUp();
  cloudflare.accounts.push({ id: "second-account", name: "Blog" });
  const { CLOUDFLARE_API_BASE_URL, CLOUDFLARE_API_TOKEN } = cloudflare.env;
  const several = await fails(["deploy"], { cwd, env: { CLOUDFLARE_API_BASE_URL, CLOUDFLARE_API_TOKEN } });
  expect(several).toMatch(/second-account.*several Cloudflare accounts\. Set CLOUDFLARE_ACCOUNT_ID/s);
  expect(await fails(["deploy"], { cwd, env: { CLOUDFLARE_API_BASE_URL } })).toContain("npx wrangler login");
});

test("what only the account can show is refused before anything is made", async () => {
  const byId = (text) => text.replace('database_name = "authhooks-staging"', 'database_id = "the-id"');
  const { cloudflare, cwd, options } = await setUp(byId);
  const badKey = { cwd, env: { ...cloudflare.env, ENCRYPTION_KEY: "hunter2" } };
  expect(await fails(["deploy"], badKey)).toMatch(
    /^error: ENCRYPTION_KEY in the environment is not 32 bytes in base64/,
  );
  cloudflare.databases.push({ name: "authhooks", uuid: "the-id" });
  expect(await fails(["deploy", "--env", "staging"], options)).toContain(
    "shares the database the-id with the top level",
  );
  expect(cloudflare.requests.filter((route) => !route.startsWith("GET"))).toEqual([]);
});

describe("refused before wrangler is run", () => {
  const replacing = (from, to) => (text) => text.replaceAll(from, to);
  const sharedDatabase = replacing('"authhooks-staging"', '"authhooks"');
  const staging = ["--env", "staging"];

  test.each([
    ["no such environment", withoutEnvironments, staging, "has no [env.staging]"],
    ["a mistyped environment", (text) => text, ["--env", "stagin"], "Choose one of staging"],
    ["an empty environment", (text) => `${withoutEnvironments(text)}[env.staging]`, staging, "inherits no bindings"],
    ["production's database", sharedDatabase, staging, "shares the database authhooks with the top level"],
    ["the same, from production", sharedDatabase, [], "the top level shares the database authhooks with [env.staging]"],
    ["the same, in a dry run", sharedDatabase, [...staging, "--dry-run"], "shares the database"],
    ["production's queue", replacing("-staging-deliveries", "-deliveries"), staging, "the queue authhooks-deliveries"],
    [
      "production's Worker",
      replacing("[env.staging]", '[env.staging]\nname = "authhooks"'),
      staging,
      "the Worker name",
    ],
    [
      "production's objects",
      replacing("[[env.staging.durable_objects.bindings]]", '$&\nscript_name = "authhooks"'),
      staging,
      "the Durable Objects of authhooks",
    ],
    [
      "production's second database",
      (text) => text + SECOND_DATABASE + SECOND_DATABASE.replace("[[", "[[env.staging."),
      staging,
      "shares the database authhooks-2",
    ],
    [
      "a database without the migrations",
      (text) => text + SECOND_DATABASE.replace("node_modules/authhooks/", ""),
      [],
      "DB_2 takes its migrations from migrations, which lacks 0000_init.sql",
    ],
    ["a wrong region", replacing('# LOCATION_HINT = "weur"', 'LOCATION_HINT = "eu"'), [], '"eu", which is no region'],
    ["another Worker's folder", () => 'name = "shop"', [], "Is this the service's folder?"],
    ["a no-break space", replacing("name = ", "name\u00a0= "), [], "line 1, column 5: there is a no-break space"],
    ["a Markdown fence", (text) => `\`\`\`toml\n${text}`, [], "line 1, column 1: there is a Markdown fence"],
    ["old Mac line endings", (text) => text.replaceAll("\n", "\r"), [], "the lines end with CR alone"],
    ["an empty name", replacing('name = "authhooks"', 'name = ""'), [], "In wrangler.toml, name: "],
    ["broken TOML", (text) => `name = \n${text}`, [], "wrangler.toml, line 1"],
  ])("%s", async (_, edit, args, message) => {
    const { cloudflare, options } = await setUp(edit);
    expect(await fails(["deploy", ...args], options)).toContain(message);
    expect(cloudflare.requests).toEqual([]);
  });

  test("a missing environment that CLOUDFLARE_ENV names, in the shell or in .env", async () => {
    const { cloudflare, cwd, options } = await setUp(withoutEnvironments);
    expect(await fails(["deploy"], { cwd, env: { ...cloudflare.env, CLOUDFLARE_ENV: "qa" } })).toContain("no [env.qa]");
    writeFileSync(join(cwd, ".env"), "CLOUDFLARE_ENV=test\r\n");
    expect(await fails(["deploy"], options)).toContain("no [env.test]");
  });

  test.each([
    ["a line of spaces", { ".env": "A=1\n   \nCLOUDFLARE_ENV=qa\n" }],
    ["an indented comment", { ".env": "A=1\n  # which one\nexport CLOUDFLARE_ENV='qa' # this\n" }],
    ["a BOM and a colon", { ".env": "\ufeffCLOUDFLARE_ENV: qa\r" }],
    ["another variable", { ".env": "STAGE=qa\nCLOUDFLARE_ENV=live", ".env.local": "CLOUDFLARE_ENV=$STAGE" }],
  ])("CLOUDFLARE_ENV is found as wrangler finds it, with %s", async (_, files) => {
    const { cwd, options } = await setUp();
    for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
    expect(await fails(["deploy"], options)).toContain("no [env.qa]");
  });

  test("a .env that wrangler would skip for its encoding, though a folder of that name does no harm", async () => {
    const { cwd, options } = await setUp();
    mkdirSync(join(cwd, ".env"));
    writeFileSync(join(cwd, ".env.local"), Buffer.from("\ufeffCLOUDFLARE_ENV=staging", "utf16le"));
    expect(await fails(["deploy"], options)).toContain(".env.local is not UTF-8");
  });

  test("another Worker's name in WRANGLER_CI_OVERRIDE_NAME, in the shell or in a file", async () => {
    const { cloudflare, cwd, options } = await setUp();
    const overridden = (name) => ({ cwd, env: { ...cloudflare.env, WRANGLER_CI_OVERRIDE_NAME: name } });
    expect(await fails(["deploy"], overridden("live"))).toMatch(/Worker "live".*top level is the Worker "authhooks"/);
    expect(await fails(["deploy", ...staging], overridden("authhooks"))).toContain('"authhooks-staging"');
    writeFileSync(join(cwd, ".env.staging"), "WRANGLER_CI_OVERRIDE_NAME=live");
    expect(await fails(["deploy", "--dry-run", ...staging], options)).toContain('Worker "live"');
    expect(cloudflare.requests).toEqual([]);
  });

  test("wrangler.jsonc is read first, as wrangler does", async () => {
    const { cwd, options } = await setUp();
    writeFileSync(join(cwd, "wrangler.jsonc"), '{ "name": "authhooks", /* none yet */ "env": {}, }');
    expect(await fails(["deploy", ...staging], options)).toContain("wrangler.jsonc has no [env.staging]");
  });

  test("a folder without a project", async () => {
    expect(await fails(["deploy"], { cwd: newFolder() })).toContain("run `authhooks init`");
  });
});
