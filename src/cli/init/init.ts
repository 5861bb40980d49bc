/** Writes a project that hosts the service. What is already there stays as it is. */
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { locationHint, REGIONS } from "../../platform/location.ts";
import { CommandError } from "../errors.ts";
import { readJsonFile } from "../files.ts";
import { type Manifest, readManifest } from "../package-info.ts";
import { missingBindings } from "../project/check-bindings.ts";
import { findConfigFile, readEnvironments } from "../project/wrangler-config.ts";
import { print } from "../terminal.ts";
import { EXAMPLE_IGNORED, EXAMPLE_MANIFEST, exampleFiles } from "./example.ts";
import { packageOrigin } from "./package-origin.ts";
import { IGNORED, MAIN, type ManifestSections, manifestSections, wranglerToml } from "./templates.ts";

const MAIN_FILE = "src/index.ts";
/** What the tested wrangler has in `engines`. */
const WRANGLER_NODE = "22.19";

/** A deploy from such a folder would put the service's secrets and tables on somebody's own Worker. */
function refuseOtherProject(folder: string): void {
  const config = findConfigFile(folder);
  const main = join(folder, MAIN_FILE);
  const isOther = config
    ? readEnvironments(config).every((environment) => missingBindings(environment).length > 0)
    : existsSync(main) && !readFileSync(main, "utf8").includes("AppObject");
  if (!isOther) return;
  throw new CommandError(
    `${config ?? main} already exists and belongs to another program, so nothing was written. ` +
      "Give the service a folder of its own: authhooks init webhooks",
  );
}

/** It would count as empty, and the advice for a kept one would then replace its scripts. */
function refuseBrokenManifest(folder: string): void {
  const file = join(folder, "package.json");
  if (!existsSync(file) || readManifest(folder)) return;
  // This names the line of any mistake but those below.
  readJsonFile(file);
  throw new CommandError(`Npm cannot read ${file}. Remove its comments and trailing commas, and save it as UTF-8.`);
}

/** True if the file was new. */
function create(folder: string, name: string, text: string): boolean {
  const file = join(folder, name);
  const isNew = !existsSync(file);
  mkdirSync(dirname(file), { recursive: true });
  if (isNew) writeFileSync(file, text, { flag: "wx", mode: name === ".env" ? 0o600 : 0o666 });
  print(isNew ? `  wrote ${name}` : `  kept  ${name}, which already exists`);
  return isNew;
}

/** All that `npm install <this package>` leaves in an empty folder. */
function isInstallStub(manifest: Manifest | undefined): boolean {
  return (
    String(Object.keys(manifest ?? {})) === "dependencies" &&
    String(Object.keys(manifest?.dependencies ?? {})) === "authhooks"
  );
}

/** Gives what the user has to do because a package.json of their own was kept. */
function writeManifest(folder: string, more: ManifestSections): string[] {
  const existing = readManifest(folder);
  const sections = manifestSections(existing?.dependencies?.authhooks ?? packageOrigin(resolve(folder)), more);
  const text = `${JSON.stringify({ name: "authhooks-service", private: true, type: "module", ...sections }, null, 2)}\n`;
  if (isInstallStub(existing)) {
    writeFileSync(join(folder, "package.json"), text);
    print("  added to package.json, which listed only this package");
    return [];
  }
  if (create(folder, "package.json", text)) return [];
  const settings = Object.entries(sections).flatMap(([section, entries]) =>
    Object.entries(entries)
      .filter(([name]) => !Object.hasOwn(Object(existing?.[section as keyof Manifest]), name))
      // A git address may hold a token.
      .map(([name, value]) => `'${section}.${name}=${JSON.stringify(value).replace(/(?<=https?:\/\/)[^/]*@/, "")}'`),
  );
  return settings.length > 0 ? [`npm pkg set --json ${settings.join(" ")}`] : [];
}

function writeIgnoreFile(folder: string, ignored: string[]): string[] {
  if (create(folder, ".gitignore", `${ignored.join("\n")}\n`)) return [];
  const present = readFileSync(join(folder, ".gitignore"), "utf8").split(/\s+/);
  const lacking = ignored.filter((pattern) => !present.includes(pattern));
  return lacking.length > 0 ? [`# add to .gitignore, to keep secrets out of git: ${lacking.join(" ")}`] : [];
}

/** The example's files would mix with those of an app that is already there, and `npm start` would not run it. */
function refuseExampleInProject(folder: string): void {
  const manifest = readManifest(folder);
  if (!manifest || isInstallStub(manifest) || manifest.scripts?.start === EXAMPLE_MANIFEST.scripts.start) return;
  throw new CommandError(
    `${join(folder, "package.json")} already exists, so nothing was written. ` +
      "Give the example a folder of its own: authhooks init shop --example better-auth",
  );
}

function explainEngineWarnings(): void {
  if (process.versions.node.localeCompare(WRANGLER_NODE, "en", { numeric: true }) >= 0) return;
  print(`
This is Node ${process.versions.node}, and wrangler asks for ${WRANGLER_NODE}, so \`npm install\` will print EBADENGINE warnings.
You can ignore them: the project installs a Node of its own, and its npm scripts run on that.`);
}

export function init(folder: string, options: { location?: string; example?: string }): void {
  const { example } = options;
  const region = locationHint({ LOCATION_HINT: options.location });
  if (options.location !== undefined && !region) {
    throw new CommandError(`--location ${options.location} is no region. Use one of ${REGIONS.join(", ")}.`);
  }
  if (existsSync(folder) && !statSync(folder).isDirectory())
    throw new CommandError(`${folder} is a file. Name a folder.`);
  refuseOtherProject(folder);
  refuseBrokenManifest(folder);
  if (example) refuseExampleInProject(folder);

  print(`In ${resolve(folder)}:`);
  const steps = [
    ...writeManifest(folder, example ? EXAMPLE_MANIFEST : {}),
    ...writeIgnoreFile(folder, example ? [...IGNORED, ...EXAMPLE_IGNORED] : IGNORED),
  ];
  const config = basename(findConfigFile(folder) ?? "wrangler.toml");
  const isNew = create(folder, config, wranglerToml(region));
  // A configuration that was kept names its own main.
  if (isNew || readFileSync(join(folder, config), "utf8").includes(MAIN_FILE)) create(folder, MAIN_FILE, MAIN);
  if (example) for (const [name, text] of Object.entries(exampleFiles())) create(folder, name, text);
  if (isNew && !region && !example)
    steps.push(`# before the first deploy, set LOCATION_HINT in ${config} to your users' region`);
  if (!isNew && region) steps.push(`# set LOCATION_HINT to "${region}" under vars in ${config}`);

  if (resolve(folder) !== resolve()) steps.unshift(`cd ${/^[\w./-]+$/.test(folder) ? folder : `"${folder}"`}`);
  steps.push(
    "npm install",
    `npm start        # the service and ${example ? "the app" : "its dashboard"}, on this machine`,
  );
  if (!example) steps.push("npm run deploy   # after `npx wrangler login`");
  explainEngineWarnings();
  print(["\nNext:", ...steps].join("\n  "));
}
