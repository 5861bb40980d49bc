import { randomBytes } from "node:crypto";
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { parseEnv } from "node:util";
import { CommandError } from "../errors.ts";

/** Adds to a `.dev.vars` file those of `defaults` that it lacks, and gives the values in force. */
export function ensureVariables<Name extends string>(
  file: string,
  defaults: Record<Name, string>,
): Record<Name, string> {
  const text = existsSync(file) ? readFileSync(file, "utf8") : "";
  if (text.includes("\0"))
    throw new CommandError(`${file} is not UTF-8, so wrangler cannot read it. Save it as UTF-8.`);
  const present = parseEnv(text.trimStart());
  const lines = Object.entries(defaults).flatMap(([name, value]) => (present[name] ? [] : `${name}=${value}\n`));
  const separator = text === "" || text.endsWith("\n") ? "" : "\n";
  if (lines.length > 0) appendFileSync(file, separator + lines.join(""), { mode: 0o600 });
  return parseEnv(readFileSync(file, "utf8").trimStart()) as Record<Name, string>;
}

export const GENERATED_TOKEN = /^[0-9a-f]{48}$/;

/** The service's local secrets, made once. Gives the admin token. */
export function ensureServiceVariables(): string {
  return ensureVariables(".dev.vars", {
    ADMIN_TOKEN: randomBytes(24).toString("hex"),
    ENCRYPTION_KEY: randomBytes(32).toString("base64"),
    ALLOW_LOOPBACK_HANDLERS: "true",
  }).ADMIN_TOKEN;
}
