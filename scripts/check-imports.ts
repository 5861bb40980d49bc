/**
 * Fails if an import in `src` points up the list of layers, or if files import each other in a circle. Inside `src/app`
 * type imports count too, and a part is imported only through its `index.ts`.
 */
import { globSync, readFileSync } from "node:fs";
import { basename, dirname, join, relative, sep } from "node:path";

/** From the top down. Folders on one line may not import each other. */
const LAYERS = [
  ["index.ts", "cli"],
  ["app-object.ts", "dashboard"],
  ["api"],
  ["before", "after"],
  ["app-client.ts", "deployment"],
  ["app"],
  ["protocol"],
  ["config"],
  ["messages", "supabase"],
  ["store"],
  ["platform"],
  ["sdk"],
  ["wire"],
  ["model"],
];
const APP_PARTS = [
  ["app.ts"],
  ["operations"],
  ["people", "replays", "secrets"],
  ["archive"],
  ["delivery"],
  ["events"],
  ["settings"],
  ["core"],
];
/** Imports of `core` aside. With more, the parts can no longer be read one at a time. */
const MAX_IMPORTS_BETWEEN_PARTS = 80;
const IMPORT = /^(?:import|export)\s+(type\s)?[^;]*?["'](\.[^"']+)["'];|\bimport\(["'](\.[^"']+)["']\)/gm;

const APP = join("src", "app");
const folderIn = (root: string, file: string): string => relative(root, file).split(sep)[0] as string;
const isInApp = (file: string): boolean => folderIn("src", file) === "app";

const problems: string[] = [];
const imports = new Map<string, string[]>();
let importsBetweenParts = 0;

function checkDirection(root: string, layers: string[][], file: string, target: string): void {
  const [from, to] = [file, target].map((path) => layers.findIndex((names) => names.includes(folderIn(root, path))));
  if (from === -1) problems.push(`${file} is in no layer. Add its folder to scripts/check-imports.ts.`);
  else if (folderIn(root, file) !== folderIn(root, target) && (to as number) <= (from as number)) {
    problems.push(`${file} imports ${target}, which is not in a lower layer.`);
  }
}

function checkAppImport(file: string, target: string): void {
  const part = folderIn(APP, target);
  if (isInApp(file)) checkDirection(APP, APP_PARTS, file, target);
  if (part === "app.ts" || (isInApp(file) && part === folderIn(APP, file))) return;
  if (basename(target) !== "index.ts") problems.push(`${file} imports ${target}. Import it through ${part}/index.ts.`);
  if (isInApp(file) && part !== "core") importsBetweenParts++;
}

for (const file of globSync("src/**/*.{ts,tsx}")) {
  imports.set(file, []);
  checkDirection("src", LAYERS, file, file);
  for (const [, typeOnly, path, lazyPath] of readFileSync(file, "utf8").matchAll(IMPORT)) {
    const target = join(dirname(file), (path ?? lazyPath) as string);
    if (!typeOnly || isInApp(file)) imports.get(file)?.push(target);
    checkDirection("src", LAYERS, file, target);
    if (isInApp(target)) checkAppImport(file, target);
  }
}
if (importsBetweenParts > MAX_IMPORTS_BETWEEN_PARTS) {
  problems.push(
    `${importsBetweenParts} imports cross the parts of src/app. The limit is ${MAX_IMPORTS_BETWEEN_PARTS}.`,
  );
}

const checked = new Set<string>();

function findCircles(file: string, path: readonly string[]): void {
  if (path.includes(file)) problems.push(`A circle: ${[...path.slice(path.indexOf(file)), file].join(" > ")}`);
  if (checked.has(file)) return;
  checked.add(file);
  for (const target of imports.get(file) ?? []) findCircles(target, [...path, file]);
}

for (const file of imports.keys()) findCircles(file, []);
const summary = `The imports of ${imports.size} files point one way. ${importsBetweenParts} cross the parts of src/app.`;
console.log([...new Set(problems)].join("\n") || summary);
process.exitCode = problems.length > 0 ? 1 : 0;
