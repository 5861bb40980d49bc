// Npm runs this after `npm install`, before `npm pack`, and in its own clone when it installs from a git URL.
import { existsSync } from "node:fs";
import { IS_NESTED, npmInstall } from "./npm-install.mjs";

const isCloneInNpmCache = /[\\/]_cacache[\\/]/.test(process.cwd());
const onlyBuilds = isCloneInNpmCache || ["pack", "publish"].includes(process.env.npm_command);

if (onlyBuilds) {
  if (!existsSync("node_modules/typescript")) npmInstall("--ignore-scripts");
} else if (!IS_NESTED) {
  await import("./install.mjs");
}
// In its own clone, npm runs this twice.
if (!(isCloneInNpmCache && existsSync("dist"))) await import("./build.mjs");
