/**
 * Every TypeScript block of the README and docs/ is compiled against the built package and run against the service.
 * A block opens with its file name (```ts caller.ts), and is a whole module. Its scenario has that name in
 * docs/<page>.ts beside this file.
 */
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { write } from "../support/installed.ts";
import { blocksOf, snippetsOf } from "./docs/support/markdown.ts";
import { ENV_TYPES, openStage, WEBHOOK_SECRET } from "./docs/support/stage.ts";

const root = join(import.meta.dirname, "../..");
const paths = ["README.md", ...readdirSync(join(root, "docs")).map((name) => `docs/${name}`)];
const pages = await Promise.all(
  paths
    .filter((path) => path.endsWith(".md"))
    .map(async (path) => {
      const name = basename(path, ".md").toLowerCase();
      const file = join(import.meta.dirname, "docs", `${name}.ts`);
      const markdown = readFileSync(join(root, path), "utf8");
      return { path, name, markdown, scenarios: existsSync(file) ? (await import(file)).default : {} };
    }),
);

const scratch = mkdtempSync(join(tmpdir(), "authhooks-docs-"));
const project = join(scratch, "project");

function tsc(...options) {
  const { status, stdout, stderr } = spawnSync(join(root, "node_modules/.bin/tsc"), options, { encoding: "utf8" });
  return { status, output: stdout + stderr };
}

beforeAll(() => {
  // The package lies in the project, and finds its dependencies one level up.
  symlinkSync(join(root, "node_modules"), join(scratch, "node_modules"), "junction");
  const installed = join(project, "node_modules/authhooks");
  expect(tsc("-p", join(root, "tsconfig.build.json"), "--outDir", join(installed, "dist"))).toEqual({
    status: 0,
    output: "",
  });
  for (const name of ["package.json", "wrangler.toml", "migrations"]) {
    cpSync(join(root, name), join(installed, name), { recursive: true });
  }
  const {
    paths: _,
    typeRoots: __,
    ...compilerOptions
  } = JSON.parse(readFileSync(join(root, "tsconfig.json"), "utf8")).compilerOptions;
  write(project, {
    "package.json": { type: "module" },
    "tsconfig.json": {
      compilerOptions: { ...compilerOptions, types: ["node", ...compilerOptions.types] },
      include: ["pages"],
    },
    "pages/env.d.ts": ENV_TYPES,
  });
  for (const { name, markdown } of pages) {
    write(join(project, "pages", name), Object.fromEntries(snippetsOf(markdown).map(({ file, code }) => [file, code])));
  }
});

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

test("code is found however its fence is written", () => {
  const markdown =
    "```ts a.ts\n1\n```\n- item\n  ```TypeScript\n  2\n  ```\n~~~js\n3\n~~~\n```sql\n4\n```\n> ```tsx\n> 5\n> ```\n";
  expect(snippetsOf(markdown)).toEqual([
    { file: "a.ts", code: "1\n" },
    { file: "unnamed-block-at-line-5", code: "2\n" },
    { file: "unnamed-block-at-line-8", code: "3\n" },
    { file: "unnamed-block-at-line-14", code: "5\n" },
  ]);
});

test("every block compiles against the package's exports", () => {
  expect(tsc("-p", project)).toEqual({ status: 0, output: "" });
});

for (const { path, name, markdown, scenarios } of pages) {
  const snippets = snippetsOf(markdown);

  test(`${path}: each block has one scenario in test/system/docs/${name}.ts`, () => {
    expect(snippets.map(({ file }) => file).sort()).toEqual(Object.keys(scenarios).sort());
  });

  for (const { file } of snippets.filter(({ file }) => scenarios[file]?.assertsOnNode)) {
    test(`${path}: ${file} passes`, () => {
      const options = { cwd: join(project, "pages", name), env: { WEBHOOK_SECRET }, encoding: "utf8" };
      expect(spawnSync(process.execPath, [file], options)).toMatchObject({ status: 0, stderr: "" });
    });
  }

  for (const snippet of snippets.filter(({ file }) => scenarios[file]?.run)) {
    test(`${path}: ${snippet.file} runs`, { timeout: 180_000 }, async ({ onTestFinished }) => {
      const scenario = scenarios[snippet.file];
      const stage = await openStage(project, name, snippet, scenario, onTestFinished);
      const codeOf = (page, wanted) =>
        blocksOf(pages.find((one) => one.name === page).markdown)
          .filter(({ language }) => language === wanted)
          .map(({ code }) => code);
      const firstConfig = () => JSON.parse(codeOf(name, "json")[0]);
      await scenario.run({ ...stage, sqlOf: (page) => codeOf(page, "sql"), firstConfig });
      expect(stage.wasCalled(), "the scenario called the block").toBe(true);
    });
  }
}
