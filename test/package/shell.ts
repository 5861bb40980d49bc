/** Runs commands as a user's shell would, in a folder outside the checkout. */
import { execFile } from "node:child_process";
import { mkdtempSync, realpathSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";

export const root = join(import.meta.dirname, "../..");
export const scratch = realpathSync(mkdtempSync(join(tmpdir(), "authhooks-package-")));

/** A user's shell: the host's own Node, and nothing that `npm run` has added. */
export const hostEnv = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(cache|registry|userconfig)$)/.test(name)),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((directory) => !directory.startsWith(root) && !directory.endsWith("node_modules/.bin"))
    .join(delimiter),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_fund: "false",
};

/** The time limit only ends a run that would never finish. */
export async function run(cwd, [command, ...options], env = hostEnv) {
  try {
    return (await promisify(execFile)(command, options, { cwd, env, timeout: 600_000, maxBuffer: 1e8 })).stdout.trim();
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

export const runTool = (cwd, [name, ...options]) =>
  run(cwd, [join(root, "node_modules/.bin", name), ...options], process.env);

export async function step(what, work) {
  const result = await work();
  console.log(`ok  ${what}`);
  return result;
}
