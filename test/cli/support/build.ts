/** Builds the package into a temporary folder, laid out as if npm had installed it in `<scratch>/host`. */
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

export default function build({ provide }) {
  const scratch = realpathSync(mkdtempSync(join(tmpdir(), "authhooks-cli-")));
  const installed = join(scratch, "host/node_modules/authhooks");
  for (const name of ["package.json", "tools/package.json", "wrangler.toml", "migrations", "examples/better-auth"]) {
    cpSync(name, join(installed, name), { recursive: true });
  }
  symlinkSync(resolve("node_modules"), join(scratch, "node_modules"));
  execFileSync(process.execPath, ["scripts/build.mjs", installed]);
  writeFileSync(join(scratch, "host/package.json"), '{"dependencies": {"authhooks": "file:../authhooks.tgz"}}');
  provide("scratch", scratch);
  return () => rmSync(scratch, { recursive: true, force: true });
}
