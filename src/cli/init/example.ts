/** `init --example better-auth`: what a project gets beside the service. The files are those of examples/. */
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PACKAGE_ROOT, TESTED } from "../package-info.ts";

const FOLDER = join(PACKAGE_ROOT, "examples/better-auth");

export const EXAMPLE_MANIFEST = {
  scripts: { start: "authhooks dev --app shop --config authhooks.json -- node app/server.ts" },
  dependencies: { "better-auth": TESTED["better-auth"] },
  devDependencies: { "@types/node": TESTED["@types/node"] },
};

export const EXAMPLE_IGNORED = ["*.sqlite*"];

/** Each file's text, by its path in the project. */
export function exampleFiles(): Record<string, string> {
  const names = ["authhooks.json", ...readdirSync(join(FOLDER, "app")).map((name) => `app/${name}`)];
  const files = Object.fromEntries(names.map((name) => [name, readFileSync(join(FOLDER, name), "utf8")]));
  return { ...files, ".env": `BETTER_AUTH_SECRET=${randomBytes(32).toString("hex")}\n` };
}
