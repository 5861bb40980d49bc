/** The files of a project that hosts the service. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { REGIONS, type Region } from "../../platform/location.ts";
import { OWN_MANIFEST, PACKAGE_ROOT, TESTED } from "../package-info.ts";

export const MAIN = 'export { AppObject, default, Webhooks } from "authhooks";\n';

export const IGNORED = ["node_modules/", ".wrangler/", ".dev.vars*", ".env*", ".secrets.*.json"];

export type ManifestSections = Record<string, Record<string, string | boolean | undefined>>;

export function manifestSections(origin: string, more: ManifestSections): ManifestSections {
  const { node, wrangler } = TESTED;
  return {
    scripts: { start: "authhooks dev", deploy: "authhooks deploy", reencrypt: "authhooks reencrypt", ...more.scripts },
    dependencies: { authhooks: origin, ...more.dependencies },
    // With `node` here, npm's scripts run on a Node that wrangler supports, whatever the machine has.
    devDependencies: { ...more.devDependencies, node, wrangler },
    allowScripts: { ...OWN_MANIFEST.allowScripts, authhooks: true },
  };
}

function variables(table: string, region: Region | undefined): string {
  return `[${table}]\n${region ? "" : "# "}LOCATION_HINT = "${region ?? "weur"}"\n`;
}

/** The tables that an environment does not inherit, under their names for staging. */
function stagingBindings(production: string): string {
  return production
    .replace(/^#.*\n/gm, "")
    .split(/^(?=\[)/m)
    .filter((table) => /^\[+(?:durable_objects|d1_databases|queues)\b/.test(table))
    .map((table) => table.replace(/^\[+/, "$&env.staging.").replaceAll('"authhooks', '"authhooks-staging'))
    .join("");
}

/** Made from the package's own file, so that the two cannot drift apart. */
export function wranglerToml(region: Region | undefined): string {
  const production = readFileSync(join(PACKAGE_ROOT, "wrangler.toml"), "utf8")
    .replaceAll("\r\n", "\n")
    .replace('migrations_dir = "', "$&node_modules/authhooks/");
  return `${production}
# Where new apps and databases are placed, for good. Every sign-in goes there and back, so choose the region of your
# users: ${REGIONS.join(", ")}.
${variables("vars", region)}
# \`npm run deploy -- --env staging\`: a second Worker, authhooks-staging, that shares nothing with the first.
[env.staging]

${variables("env.staging.vars", region)}
${stagingBindings(production)}`;
}
