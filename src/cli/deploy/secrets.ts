/** The secrets of a first deploy. Cloudflare never shows one again, and the screen may be a CI log, so they go to a file. */
import { randomBytes } from "node:crypto";
import { existsSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fromBase64 } from "../../model/values/bytes.ts";
import { CommandError } from "../errors.ts";
import { readJsonFile } from "../files.ts";

const MAKERS = {
  ADMIN_TOKEN: () => randomBytes(32).toString("base64url"),
  ENCRYPTION_KEY: () => randomBytes(32).toString("base64"),
};

type SecretName = keyof typeof MAKERS;
type Secrets = Partial<Record<SecretName, string>>;

export const SECRET_NAMES = Object.keys(MAKERS) as SecretName[];

export function secretsFileOf(worker: string): string {
  return `.secrets.${worker}.json`;
}

function checked(name: SecretName, value: unknown, source: string): string {
  const text = typeof value === "string" ? value.trim() : "";
  if (name === "ENCRYPTION_KEY" ? fromBase64(text)?.length === 32 : /^[ -~]+$/.test(text)) return text;
  const wanted = name === "ENCRYPTION_KEY" ? "32 bytes in base64" : "one line of ASCII text";
  throw new CommandError(`${name} in ${source} is not ${wanted}. Correct it, or remove it to have one made.`);
}

/** Each from the environment, else from the file of an earlier try, else new and added to that file. */
export function chooseSecrets(names: SecretName[], file: string): Secrets {
  const saved = names.length > 0 && existsSync(file) ? readJsonFile(file) : {};
  const made: Secrets = {};
  const chosen: Secrets = {};
  for (const name of names) {
    if (process.env[name]) chosen[name] = checked(name, process.env[name], "the environment");
    else if (name in saved) chosen[name] = checked(name, saved[name], file);
    else made[name] = MAKERS[name]();
  }
  if (Object.keys(made).length > 0) {
    const draft = file.replace(/json$/, "new.json");
    writeFileSync(draft, `${JSON.stringify({ ...saved, ...made }, null, 2)}\n`, { mode: 0o600 });
    renameSync(draft, file);
  }
  for (const name of names) {
    const source = process.env[name]
      ? "taken from the environment"
      : `${made[name] ? "new, saved in" : "reused from"} ${file}`;
    console.log(`${name}: ${source}`);
  }
  return { ...chosen, ...made };
}

/** Not the saved file itself: that may also hold a secret that the Worker has, and that has been changed since. */
export function uploadOptions(secrets: Secrets): string[] {
  if (Object.keys(secrets).length === 0) return [];
  const folder = mkdtempSync(join(tmpdir(), "authhooks-secrets-"));
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  const file = join(folder, "secrets.json");
  writeFileSync(file, JSON.stringify(secrets), { mode: 0o600 });
  return ["--secrets-file", file];
}
