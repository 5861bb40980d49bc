import { execFile } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { basename, join } from "node:path";
import { promisify } from "node:util";

/** Builds a Worker as `wrangler deploy` does, and gives the path of its module. */
export async function bundle(folder: string, config: string, entry: string): Promise<string> {
  const outdir = mkdtempSync(join(folder, "build-"));
  const command = ["deploy", entry, "--config", config, "--dry-run", "--outdir", outdir];
  await promisify(execFile)(process.execPath, ["node_modules/wrangler/bin/wrangler.js", ...command]);
  return join(outdir, basename(entry).replace(/\.ts$/, ".js"));
}
