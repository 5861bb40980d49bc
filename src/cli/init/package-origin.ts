/** Where this copy of the package came from, so that a new project installs the same one. */
import { readFileSync } from "node:fs";
import { join, relative, resolve, sep } from "node:path";
import { PACKAGE_ROOT, readManifest } from "../package-info.ts";

const LOCAL_PATH = /^(?:file:|(?=\.{0,2}\/))/;
/** These mean something only in the workspace that has them. */
const WORKSPACE_ONLY = /^(?:workspace|catalog|link|portal):/;

/** Npm keeps this record of an install that was not saved in package.json, too. */
function recordedOrigin(host: string): string | undefined {
  try {
    const { packages } = JSON.parse(readFileSync(join(host, "node_modules/.package-lock.json"), "utf8"));
    return packages["node_modules/authhooks"].resolved;
  } catch {
    return undefined;
  }
}

function pathSpecifier(path: string, project: string): string {
  const inside = relative(project, path);
  return `file:${(inside.startsWith("..") ? path : inside).replaceAll(sep, "/")}`;
}

/** The dependency's specifier. It is never a guess at a registry, where the name may be someone else's. */
export function packageOrigin(project: string): string {
  const end = PACKAGE_ROOT.indexOf(`${sep}node_modules${sep}`);
  // Under `npx`, the host is a folder in npm's cache, with a package.json of its own.
  const host = end < 0 ? undefined : PACKAGE_ROOT.slice(0, end + 1);
  const manifest = host ? readManifest(host) : undefined;
  const specifier =
    manifest?.dependencies?.authhooks ?? manifest?.devDependencies?.authhooks ?? (host && recordedOrigin(host));
  if (!host || !specifier || WORKSPACE_ONLY.test(specifier)) return pathSpecifier(PACKAGE_ROOT, project);
  return LOCAL_PATH.test(specifier)
    ? pathSpecifier(resolve(host, specifier.replace(LOCAL_PATH, "")), project)
    : specifier;
}
