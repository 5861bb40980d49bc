/** Reads `.env` and `.dev.vars` with wrangler's own parsers, in the versions that it bundles, so that both agree. */
import { statSync } from "node:fs";
import dotenv from "dotenv";
import dotenvExpand from "dotenv-expand";
import { readUtf8File } from "../files.ts";

export type Variables = Record<string, string | undefined>;

/** Empty if there is no such file. A folder counts as none, since Python users keep their packages in `.env`. */
export function readEnvText(file: string): string {
  const stats = statSync(file, { throwIfNoEntry: false });
  return !stats || stats.isDirectory() ? "" : readUtf8File(file);
}

/** One file's values as they are written. Wrangler reads `.dev.vars` this way. */
export function readEnvFile(file: string): Record<string, string> {
  return dotenv.parse(readEnvText(file));
}

/** The values of the `.env` files that wrangler reads for `--env <id>`. A later file wins. */
export function dotEnvValues(id?: string): Record<string, string> {
  const files = [".env", ".env.local", ...(id ? [`.env.${id}`, `.env.${id}.local`] : [])];
  return Object.assign({}, ...files.map(readEnvFile));
}

/** The variables that wrangler will see: the shell's, then those of the `.env` files with `$NAME` filled in. */
export function wranglerVariables(id?: string): Variables {
  const processEnv = { ...process.env } as Record<string, string>;
  dotenvExpand.expand({ processEnv, parsed: dotEnvValues(id) });
  return processEnv;
}
