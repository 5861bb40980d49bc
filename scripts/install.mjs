// Installs the dependencies if they are missing or out of date. Plain JavaScript: it runs on the host's own Node,
// before the Node 24 that every other script uses is there.
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { npmInstall } from "./npm-install.mjs";

const STAMP = "node_modules/.installed-lockfile";
const wanted = createHash("sha256").update(readFileSync("package-lock.json")).digest("hex");

if (!existsSync(STAMP) || readFileSync(STAMP, "utf8") !== wanted) {
  console.error("Installing dependencies…");
  // `install`, not `ci`, which would delete the Node that may be running this script.
  npmInstall("--workspaces --include-workspace-root");
  writeFileSync(STAMP, wanted);
}
