// Builds the package into dist/ of this folder, or of the one that is given. Plain JavaScript, for the host's own Node.
import { execFileSync } from "node:child_process";
import { chmodSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";

const dist = resolve(process.argv[2] ?? ".", "dist");
rmSync(dist, { recursive: true, force: true });
const tsc = ["node_modules/typescript/bin/tsc", "-p", "tsconfig.build.json", "--outDir", dist];
execFileSync(process.execPath, tsc, { stdio: "inherit" });
// Npm sets this only when it first links the command, and `npx authhooks` in a clone keeps that link.
chmodSync(resolve(dist, "cli/main.js"), 0o755);

const { configFileSchema } = await import(pathToFileURL(resolve(dist, "cli/config/config-file.js")));
writeFileSync(resolve(dist, "config.schema.json"), `${JSON.stringify(configFileSchema(), null, 2)}\n`);
