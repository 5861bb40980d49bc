/** `init`, and what every command shares: help and usage errors. */
import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { expect, test } from "vitest";
import { write } from "../support/installed.ts";
import { fails, installed, newFolder, newProject, scratch, succeeds } from "./support/command.ts";

const read = (...path) => readFileSync(join(...path), "utf8");
const manifestIn = (folder) => JSON.parse(read(folder, "package.json"));

function contentsOf(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return Object.fromEntries(
    files.map(({ parentPath, name }) => [join(parentPath, name).slice(folder.length + 1), read(parentPath, name)]),
  );
}

test("it writes four files into a new folder, with the tested wrangler and a Node for it", async () => {
  const cwd = newFolder();
  const { output } = await succeeds(["init", "my hooks/service", "--location", "WEUR"], { cwd });
  expect(output).toContain('cd "my hooks/service"');
  const files = contentsOf(join(cwd, "my hooks/service"));
  expect(Object.keys(files).sort()).toEqual([".gitignore", "package.json", "src/index.ts", "wrangler.toml"]);
  expect(files["src/index.ts"]).toBe('export { AppObject, default, Webhooks } from "authhooks";\n');
  expect(files[".gitignore"].split("\n")).toEqual(expect.arrayContaining([".dev.vars*", ".secrets.*.json"]));
  const { node, wrangler } = manifestIn("tools").devDependencies;
  expect(JSON.parse(files["package.json"])).toMatchObject({
    dependencies: { authhooks: `file:${join(scratch, "authhooks.tgz")}` },
    devDependencies: { node, wrangler },
  });
  const vars = { LOCATION_HINT: "weur" };
  expect(parse(files["wrangler.toml"])).toMatchObject({ vars, env: { staging: { vars } } });
});

test("the example comes with a secret of its own that git ignores, and a second run changes nothing", async () => {
  const [first, second] = [newFolder(), newFolder()];
  for (const cwd of [first, second]) await succeeds(["init", "--example", "better-auth"], { cwd });
  const files = contentsOf(first);
  for (const name of ["authhooks.json", "app/auth.ts", "app/page.html"]) {
    expect(files[name]).toBe(read("examples/better-auth", name));
  }
  expect(files[".env"]).toMatch(/^BETTER_AUTH_SECRET=\w{64}\n$/);
  expect(files[".env"]).not.toBe(read(second, ".env"));
  expect(statSync(join(first, ".env")).mode & 0o077).toBe(0);
  expect(files[".gitignore"].split("\n")).toEqual(expect.arrayContaining([".env*", "*.sqlite*"]));
  await succeeds(["init", "--example", "better-auth"], { cwd: first });
  expect(contentsOf(first)).toEqual(files);
});

test("the Node that Getting started asks for is the one that wrangler does", () => {
  const [oldest] = /\d+\.\d+/.exec(manifestIn("node_modules/wrangler").engines.node);
  expect(read("docs/getting-started.md")).toContain(`Node ${oldest} or later`);
});

test.each([
  [
    "a git URL",
    { "package.json": { devDependencies: { authhooks: "github:shop/authhooks#v2" } } },
    () => "github:shop/authhooks#v2",
  ],
  ["a registry", { "package.json": { dependencies: { authhooks: "^0.2.0" } } }, () => "^0.2.0"],
  [
    "an install that was not saved",
    { "node_modules/.package-lock.json": { packages: { "node_modules/authhooks": { resolved: "file:a.tgz" } } } },
    (host) => `file:${host}/a.tgz`,
  ],
  ["a global install, which keeps no record", {}, (host) => `file:${host}/node_modules/authhooks`],
])("the project depends on the package from where it came: %s", async (_, files, expected) => {
  const [host, project] = [newFolder(), newFolder()];
  cpSync(installed, join(host, "node_modules/authhooks"), { recursive: true });
  write(host, files);
  await succeeds(["init"], { cwd: project, bin: join(host, "node_modules/authhooks/dist/cli/main.js") });
  expect(manifestIn(project).dependencies).toEqual({ authhooks: expected(host) });
});

test("it overwrites nothing, and says what the kept files lack", async () => {
  const cwd = newFolder();
  const own = { "package.json": '{"scripts": {"start": "node app.js"}}', ".gitignore": "node_modules/\r\n" };
  write(cwd, own);
  const { output } = await succeeds(["init"], { cwd });
  expect(output).toContain(`npm pkg set --json 'scripts.deploy="authhooks deploy"'`);
  expect(output).toMatch(/add to \.gitignore.*\.secrets/);
  expect(contentsOf(cwd)).toMatchObject(own);

  write(cwd, { "src/index.ts": "// Mine", "wrangler.toml": `${read(cwd, "wrangler.toml")}# Mine` });
  const before = contentsOf(cwd);
  expect((await succeeds(["init", "--location", "oc"], { cwd })).output).toContain('set LOCATION_HINT to "oc"');
  expect(contentsOf(cwd)).toEqual(before);
});

test("the package.json that `npm install` left in an empty folder is completed", async () => {
  const cwd = newFolder();
  write(cwd, { "package.json": { dependencies: { authhooks: "file:../a.tgz" } } });
  await succeeds(["init"], { cwd });
  expect(manifestIn(cwd)).toMatchObject({
    dependencies: { authhooks: "file:../a.tgz" },
    scripts: { start: "authhooks dev" },
  });
});

test.each([
  [{ "wrangler.toml": 'name = "shop"' }, [], "belongs to another program"],
  [{ "wrangler.jsonc": '{"name": "shop"}' }, [], "belongs to another program"],
  [{ "src/index.ts": "console.log(1)" }, [], "belongs to another program"],
  [{}, ["--location", "eu"], "Use one of wnam, enam"],
  [{ "package.json": "{}" }, ["--example", "better-auth"], "Give the example a folder of its own"],
  [{}, ["--example", "nextjs"], "Allowed choices are better-auth"],
  [{ "package.json": '{"scripts": {"start": "node app.js",}}' }, [], "trailing commas"],
  [{ "package.json": '{\n"name" "shop"}' }, [], "package.json is not valid JSON at line 2"],
  [{ notes: "" }, ["notes"], "is a file"],
])("with %j and %j nothing is written", async (files, args, message) => {
  const cwd = newFolder();
  write(cwd, files);
  expect(await fails(["init", ...args], { cwd })).toContain(message);
  expect(contentsOf(cwd)).toEqual(files);
});

test("a wrangler that is too old is named, with the command that mends it", async () => {
  const cwd = await newProject();
  mkdirSync(join(cwd, "node_modules/wrangler"));
  writeFileSync(join(cwd, "node_modules/wrangler/package.json"), '{"version": "4.86.0"}');
  expect(await fails(["dev"], { cwd })).toMatch(/4\.86\.0, is older.*npm install --save-dev wrangler@4\S+ node@24/);
});

test.each("init,dev,deploy,check,reencrypt,trigger,config pull,config push,keys create,events,replay,erase".split(","))(
  "--help has an example of %s",
  async (name) => {
    const example = new RegExp(`Examples?:.*\\n  authhooks ${name}`, "s");
    expect((await succeeds(["--help"])).stdout).toMatch(example);
    expect((await succeeds([...name.split(" "), "--help"])).stdout).toMatch(example);
  },
);

test("a mistyped command or option gets a suggestion, and its value is not repeated", async () => {
  expect(await fails(["deplyo"])).toContain("Did you mean deploy?");
  const message = await fails(["trigger", "user_sync", "--url", "x", "--secret", "s", "--secrte=hunter2"]);
  expect(message).toContain("unknown option '--secrte'");
  expect(message).not.toContain("hunter2");
});
