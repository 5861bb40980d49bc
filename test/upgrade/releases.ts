/** Builds the earlier releases from git, and today's package as someone hosts it who has changed nothing since. */
import { execFile } from "node:child_process";
import { appendFileSync, cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { write } from "../support/installed.ts";

/** The name of the working tree's code, beside the versions in `COMMITS`. */
export const TODAY = "today";
const COMMITS = { "0.1.0": "8aadd00", "0.2.0": "67ba67b" };
const ROOT = join(import.meta.dirname, "../..");

/** A spare database for the service, and one for a caller's outbox. */
const FURTHER_DATABASES = ["DB_SECOND", "AUTH_DB"].map(
  (binding) => `\n[[d1_databases]]\nbinding = "${binding}"\ndatabase_name = "${binding}"\n`,
);

function run(command, args, cwd = ROOT) {
  return promisify(execFile)(command, args, { cwd });
}

async function bundleWorker(project, target) {
  const wrangler = join(ROOT, "node_modules/wrangler/bin/wrangler.js");
  await run(process.execPath, [wrangler, "deploy", "--dry-run", "--outdir", "bundle"], project);
  cpSync(join(project, "bundle/index.js"), target);
}

/** The client and the better-auth plugin, as one module for Node. */
async function importSdk(project, outfile) {
  const contents = 'export * from "./src/sdk/client.ts"; export * from "./src/sdk/better-auth.ts";';
  await build({ stdin: { contents, resolveDir: project }, bundle: true, format: "esm", packages: "external", outfile });
  return import(outfile);
}

async function checkOut(folder, version) {
  const project = join(folder, version);
  mkdirSync(project);
  await run("git", ["archive", "--output", `${project}.tar`, COMMITS[version]]).catch((cause) => {
    throw new Error(`Commit ${COMMITS[version]} is needed. In a shallow clone, run: git fetch --unshallow`, { cause });
  });
  await run("tar", ["-xf", `${project}.tar`, "-C", project]);
  appendFileSync(join(project, "wrangler.toml"), FURTHER_DATABASES.join(""));
  return project;
}

/** A host's project with today's package, and the `wrangler.toml` and main of the first release. */
async function installToday(folder, firstRelease) {
  const host = join(folder, TODAY);
  const installed = join(host, "node_modules/authhooks");
  await run(join(ROOT, "node_modules/.bin/tsc"), ["-p", "tsconfig.build.json", "--outDir", join(installed, "dist")]);
  cpSync(join(ROOT, "package.json"), join(installed, "package.json"));
  cpSync(join(firstRelease, "wrangler.toml"), join(host, "wrangler.toml"));
  write(host, { "src/index.ts": 'export { AppObject, default, Webhooks } from "authhooks";\n' });
  return host;
}

/** Gives `{module, config, migrations, sdk}` for each version, and for `TODAY`. */
export async function buildReleases(folder) {
  // The earlier releases are built with today's dependencies. `sift` is among the tools for 0.2.0 alone.
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  const releases = {};
  const add = async (name, project, source = project) => {
    const module = join(folder, `${name}.js`);
    const [sdk] = await Promise.all([
      importSdk(source, join(folder, `${name}-sdk.mjs`)),
      bundleWorker(project, module),
    ]);
    releases[name] = {
      module,
      config: join(project, "wrangler.toml"),
      migrations: join(source, "migrations"),
      sdk,
    };
  };
  const versions = Object.keys(COMMITS);
  const projects = await Promise.all(versions.map((version) => checkOut(folder, version)));
  await Promise.all([
    ...versions.map((version, index) => add(version, projects[index])),
    installToday(folder, projects[0]).then((host) => add(TODAY, host, ROOT)),
  ]);
  return releases;
}
