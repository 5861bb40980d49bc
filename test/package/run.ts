/** Installs the package outside the checkout, from a tarball and from a git URL, and uses it as a user would. */
import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ADMIN_TOKEN, startInstalledService, write } from "../support/installed.ts";
import { followGettingStarted } from "./getting-started.ts";
import { createHostingProject, startHostedService } from "./hosting.ts";
import { hostEnv, root, run, runTool, scratch, step } from "./shell.ts";

const { devDependencies } = JSON.parse(readFileSync(join(root, "tools/package.json"), "utf8"));

/** In a clone in which nothing is installed yet. */
async function pack(repository) {
  await run(repository, ["npm", "pack", "--pack-destination", scratch]);
  return join(
    scratch,
    readdirSync(scratch).find((name) => name.endsWith(".tgz")),
  );
}

/** A repository of the files as they are now, committed or not. It has no dist/, so the install has to build. */
async function commitToNewRepository() {
  const repository = join(scratch, "repository");
  const files = await run(root, ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]);
  for (const file of files.split("\0").filter((name) => name && existsSync(join(root, name)))) {
    cpSync(join(root, file), join(repository, file));
  }
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"].flatMap((one) => [
    "-c",
    one,
  ]);
  for (const command of [["init"], ["add", "."], ["commit", "-m", "Snapshot"]]) {
    await run(repository, ["git", ...settings, ...command]);
  }
  return repository;
}

async function install(project, spec, peers) {
  cpSync(join(import.meta.dirname, "consumer"), project, { recursive: true });
  write(project, { "package.json": { private: true, type: "module" } });
  const others = ["@types/node", "@cloudflare/workers-types", ...peers].map(
    (name) => `${name}@${devDependencies[name]}`,
  );
  await run(project, ["npm", "install", spec, ...others]);

  const shipped = readdirSync(join(project, "node_modules/authhooks")).filter(
    (name) => !/^(README\.md|node_modules)$/.test(name),
  );
  assert.deepEqual(shipped.sort(), [
    "LICENSE",
    "dist",
    "examples",
    "migrations",
    "package.json",
    "tools",
    "wrangler.toml",
  ]);
  for (const name of ["better-auth", "wrangler", "typescript"]) {
    assert.equal(existsSync(join(project, "node_modules", name)), peers.includes(name), `${name} in node_modules`);
  }
}

function compile(project, files, options) {
  const compilerOptions = {
    strict: true,
    target: "es2022",
    module: "nodenext",
    rootDir: ".",
    outDir: "out",
    ...options,
  };
  write(project, { "tsconfig.json": { compilerOptions, files } });
  return runTool(project, ["tsc"]);
}

async function signUp(project, program, url, token = ADMIN_TOKEN) {
  const output = await run(project, ["node", `out/${program}.js`], {
    ...hostEnv,
    SERVICE_URL: url,
    ADMIN_TOKEN: token,
  });
  const { saved, delivered } = JSON.parse(output.split("\n").at(-1));
  assert.deepEqual(saved.metadata, { plan: "trial" });
  assert.deepEqual({ id: delivered.id, metadata: delivered.metadata }, saved);
}

/** Every file that the bundler read counts, so that nothing depends on what it managed to shake out. */
async function checkBundle(project, entry, allowed) {
  const config = { name: entry, main: `${entry}-worker.ts`, compatibility_date: "2026-08-15" };
  write(project, { "light.json": config });
  const options = "deploy --dry-run -c light.json --outdir bundle --metafile meta.json".split(" ");
  await runTool(project, ["wrangler", ...options]);
  const inputs = Object.keys(JSON.parse(readFileSync(join(project, "meta.json"), "utf8")).inputs);
  const read = inputs
    .filter((input) => input !== config.main)
    .map((input) => input.replace("node_modules/authhooks/dist/", ""));
  assert.ok(read.includes(`sdk/${entry}.js`), read.join(" "));
  assert.deepEqual(
    read.filter((input) => !allowed.test(input)),
    [],
  );
}

async function checkInstall(source, spec, peers) {
  const project = join(scratch, `from-${source}`);
  const check = (what, work) => step(`${source}: ${what}`, work);
  await check(`installs ${peers.length > 0 ? "with" : "without"} better-auth`, () => install(project, spec, peers));
  const { harness, url } = await check("one re-export and the shipped wrangler.toml start", () =>
    startInstalledService(project),
  );
  try {
    await check("types resolve on Workers, with a bundler", () =>
      compile(project, ["src/index.ts", "receiver-worker.ts", "client-worker.ts"], {
        types: ["@cloudflare/workers-types"],
        lib: ["es2024"],
        module: "preserve",
        skipLibCheck: true,
        noEmit: true,
      }),
    );
    await check("types resolve on Node, declarations included", () =>
      compile(project, ["with-client.ts"], { types: ["node"] }),
    );
    const node = await run(project, ["node", "--version"]);
    await check(`a sign-up on Node ${node} ends in a verified delivery`, () => signUp(project, "with-client", url));
    if (peers.includes("better-auth")) {
      await check("so does one through better-auth", async () => {
        await compile(project, ["with-better-auth.ts"], { types: ["node"], skipLibCheck: true });
        await signUp(project, "with-better-auth", url);
      });
      await check("an exported better-auth compiles with declarations, with and without strict", async () => {
        const options = { types: ["node"], skipLibCheck: true, declaration: true };
        for (const strict of [true, false]) await compile(project, ["exports-auth.ts"], { ...options, strict });
      });
    }
    await check("a receiver's bundle has no dependency and nothing of the Worker", () =>
      checkBundle(project, "receiver", /^(sdk\/(receiver|events)|model\/|wire\/(signing|secret-text))/),
    );
    await check("nor has a client's", () => checkBundle(project, "client", /^(sdk\/(client|events)|model\/)/));
  } finally {
    await harness.close();
  }

  const hosting = await check("from an empty folder, init and npm install", () => createHostingProject(source, spec));
  await check("npm run deploy checks and builds both environments", async () => {
    for (const options of [[], ["--env", "staging"]]) {
      assert.match(await run(hosting, ["npm", "run", "deploy", "--", "--dry-run", ...options]), /passes the checks/);
    }
  });
  const hosted = await check("npm start", () => startHostedService(hosting));
  try {
    await check("a sign-up there ends in a verified delivery", () =>
      signUp(project, "with-client", hosted.url, hosted.token),
    );
    await check("config pull shows its app", async () => {
      const env = { ...hostEnv, AUTHHOOKS_URL: hosted.url, AUTHHOOKS_TOKEN: hosted.token };
      const pulled = await run(hosting, ["npx", "--no", "authhooks", "config", "pull", "with-client"], env);
      assert.equal(JSON.parse(pulled).handlers[0].id, "node");
    });
  } finally {
    await hosted.stop();
  }
}

/** `npm run test:package -- git` checks one source alone. */
const [only] = process.argv.slice(2);

try {
  const repository = await commitToNewRepository();
  if (only !== "git") {
    const tarball = await step("npm pack in a fresh clone, without the development tools", async () => {
      const packed = await pack(repository);
      assert.equal(existsSync(join(repository, "node_modules/wrangler")), false);
      return packed;
    });
    await checkInstall("tarball", tarball, ["better-auth"]);
    await step("the commands of docs/getting-started.md", () => followGettingStarted(tarball));
  }
  if (only !== "tarball") await checkInstall("git", `git+${pathToFileURL(repository)}`, []);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
