import { spawnSync } from "node:child_process";

/** Set for the scripts of an install that `npmInstall` started, so that they do not start another. */
export const IS_NESTED = process.env.AUTHHOOKS_INSTALLING === "true";

/** Installs from the lockfile into this folder, whatever options the npm command that runs this script was given. */
export function npmInstall(options) {
  const fixed = "--no-save --no-global --no-dry-run --include=dev --no-audit --no-fund --loglevel=error";
  const { status } = spawnSync(`npm install ${fixed} ${options}`, {
    shell: true,
    stdio: ["ignore", process.stderr, process.stderr],
    env: { ...process.env, AUTHHOOKS_INSTALLING: "true" },
  });
  if (status !== 0) process.exit(status ?? 1);
}
