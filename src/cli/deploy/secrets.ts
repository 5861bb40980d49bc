/** The secrets of a first deploy. Cloudflare never shows one again, and the screen may be a CI log, so they go to a file. */
import { randomBytes } from "node:crypto";
import { existsSync, renameSync, writeFileSync } from "node:fs";
import { fromBase64 } from "../../model/values/bytes.ts";
import { IS_CI } from "../ci.ts";
import { CommandError } from "../errors.ts";
import { readJsonFile } from "../files.ts";
import { temporaryFile } from "../temporary-file.ts";
import { print } from "../terminal.ts";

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
  throw new CommandError(
    `${name} in ${source} is not ${wanted}. Correct it${IS_CI ? "" : ", or remove it to have one made"}.`,
  );
}

/** A CI job's files are thrown away, and the only copy of a secret with them. */
function askForSecrets(names: string[]): CommandError {
  return new CommandError(
    `The Worker has no ${names.join(" and no ")}. In CI no secret is generated, since the file with its only copy ` +
      `would be thrown away. Make ${names.length > 1 ? "each" : "it"} with \`openssl rand -base64 32\`, keep a safe copy, ` +
      "and give it to this job as a secret variable of that name. Or run the first deploy on your own machine.",
  );
}

/** Each from the environment, else from the file of an earlier try, else (outside CI) new and added to that file. */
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
    if (IS_CI) throw askForSecrets(Object.keys(made));
    const draft = file.replace(/json$/, "new.json");
    writeFileSync(draft, `${JSON.stringify({ ...saved, ...made }, null, 2)}\n`, { mode: 0o600 });
    renameSync(draft, file);
  }
  for (const name of names) {
    const source = process.env[name]
      ? "taken from the environment"
      : `${made[name] ? "new, saved in" : "reused from"} ${file}`;
    print(`${name}: ${source}`);
  }
  return { ...chosen, ...made };
}

/** Not the saved file itself: that may also hold a secret that the Worker has, and that has been changed since. */
export function uploadOptions(secrets: Secrets): string[] {
  if (Object.keys(secrets).length === 0) return [];
  return ["--secrets-file", temporaryFile("secrets.json", JSON.stringify(secrets))];
}
