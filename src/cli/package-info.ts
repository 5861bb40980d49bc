import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";

export interface Manifest {
  version?: string;
  scripts?: Record<string, string>;
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  allowScripts?: Record<string, boolean>;
  engines?: { node?: string };
}

/** The same from `src` and from `dist`. */
export const PACKAGE_ROOT = resolve(fileURLToPath(import.meta.url), "../../..");

/** `undefined` if there is none that can be read. */
export function readManifest(folder: string): Manifest | undefined {
  try {
    return JSON.parse(readFileSync(resolve(folder, "package.json"), "utf8").trimStart()) ?? undefined;
  } catch {
    return undefined;
  }
}

export const OWN_MANIFEST = readManifest(PACKAGE_ROOT) as Required<Manifest>;

/** The versions that the service is tested with, and that a new project therefore gets. */
export const TESTED = readManifest(resolve(PACKAGE_ROOT, "tools"))?.devDependencies as Record<
  "node" | "wrangler" | "better-auth" | "@types/node",
  string
>;
