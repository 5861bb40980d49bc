import { randomBytes } from "node:crypto";
import { appendFileSync, existsSync } from "node:fs";
import { dotEnvValues, readEnvFile, readEnvText } from "../project/env-files.ts";
import { warn } from "../terminal.ts";

/** Adds to a `.dev.vars` file those of `defaults` that it lacks, and gives the values in force. */
export function ensureVariables<Name extends string>(
  file: string,
  defaults: Record<Name, string>,
): Record<Name, string> {
  const text = readEnvText(file);
  const present = readEnvFile(file);
  const lines = Object.entries(defaults).flatMap(([name, value]) => (present[name] ? [] : `${name}=${value}\n`));
  const separator = text === "" || text.endsWith("\n") ? "" : "\n";
  if (lines.length > 0) appendFileSync(file, separator + lines.join(""), { mode: 0o600 });
  return readEnvFile(file) as Record<Name, string>;
}

export const GENERATED_TOKEN = /^[0-9a-f]{48}$/;

/** The service's local secrets, made once. Gives the admin token. */
export function ensureServiceVariables(): string {
  if (!existsSync(".dev.vars") && dotEnvValues().ENCRYPTION_KEY) {
    warn(
      "Wrangler will read the new file .dev.vars in place of .env. If your local data was encrypted with the " +
        "ENCRYPTION_KEY in .env, copy that key to .dev.vars.",
    );
  }
  return ensureVariables(".dev.vars", {
    ADMIN_TOKEN: randomBytes(24).toString("hex"),
    ENCRYPTION_KEY: randomBytes(32).toString("base64"),
    ALLOW_LOOPBACK_HANDLERS: "true",
  }).ADMIN_TOKEN;
}
