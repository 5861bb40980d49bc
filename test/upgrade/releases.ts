/** Builds release 1 from git, and today's package as someone hosts it who has changed nothing since that release. */
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { write } from "../support/installed.ts";

const RELEASE_1 = "8aadd00";
const ROOT = join(import.meta.dirname, "../..");

function run(command, args, cwd = ROOT) {
  return promisify(execFile)(command, args, { cwd });
}

async function bundle(project, target) {
  const wrangler = join(ROOT, "node_modules/wrangler/bin/wrangler.js");
  await run(process.execPath, [wrangler, "deploy", "--dry-run", "--outdir", "bundle"], project);
  cpSync(join(project, "bundle/index.js"), target);
}

async function installPackage(host) {
  const installed = join(host, "node_modules/authhooks");
  await run(join(ROOT, "node_modules/.bin/tsc"), ["-p", "tsconfig.build.json", "--outDir", join(installed, "dist")]);
  cpSync(join(ROOT, "package.json"), join(installed, "package.json"));
  write(host, { "src/index.ts": 'export { AppObject, default, Webhooks } from "authhooks";\n' });
}

/** Leaves `old.js` and `new.js` in `folder`. */
export async function buildReleases(folder) {
  const [old, host] = ["old", "host"].map((name) => join(folder, name));
  for (const project of [old, host]) mkdirSync(project);
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  await run("git", ["archive", "--output", join(folder, "old.tar"), RELEASE_1]).catch((cause) => {
    throw new Error(`Commit ${RELEASE_1} is needed. In a shallow clone, run: git fetch --unshallow`, { cause });
  });
  await run("tar", ["-xf", join(folder, "old.tar"), "-C", old]);
  const config = join(host, "wrangler.toml");
  cpSync(join(old, "wrangler.toml"), config);
  await Promise.all([
    bundle(old, join(folder, "old.js")),
    installPackage(host).then(() => bundle(host, join(folder, "new.js"))),
  ]);
  return { folder, config, migrations: { old: join(old, "migrations"), new: join(ROOT, "migrations") } };
}
