/** Fails if an import in `src` points up the list of layers, or if files import each other's values in a circle. */
import { globSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";

/** From the top down. Folders on one line may not import each other. */
const LAYERS = [
  ["index.ts", "cli"],
  ["app-object.ts", "dashboard"],
  ["api"],
  ["before", "after"],
  ["app"],
  ["config"],
  ["store"],
  ["platform"],
  ["sdk"],
  ["wire"],
  ["model"],
];
const IMPORT = /^(?:import|export)\s+(type\s)?[^;]*?["'](\.[^"']+)["'];|\bimport\(["'](\.[^"']+)["']\)/gm;

const folderOf = (file: string): string => relative("src", file).split(sep)[0] as string;
const layerOf = (file: string): number => LAYERS.findIndex((folders) => folders.includes(folderOf(file)));

const problems: string[] = [];
const valueImports = new Map<string, string[]>();

for (const file of globSync("src/**/*.{ts,tsx}")) {
  if (layerOf(file) < 0) problems.push(`${file} is in no layer. Add its folder to scripts/check-imports.ts.`);
  valueImports.set(file, []);
  for (const [, typeOnly, path, lazyPath] of readFileSync(file, "utf8").matchAll(IMPORT)) {
    const target = join(dirname(file), (path ?? lazyPath) as string);
    if (!typeOnly) valueImports.get(file)?.push(target);
    if (folderOf(target) !== folderOf(file) && layerOf(target) <= layerOf(file)) {
      problems.push(`${file} imports ${target}, which is not in a lower layer.`);
    }
  }
}

const checked = new Set<string>();

function findCircles(file: string, path: readonly string[]): void {
  if (path.includes(file)) problems.push(`A circle: ${[...path.slice(path.indexOf(file)), file].join(" > ")}`);
  if (checked.has(file)) return;
  checked.add(file);
  for (const target of valueImports.get(file) ?? []) findCircles(target, [...path, file]);
}

for (const file of valueImports.keys()) findCircles(file, []);
console.log(problems.join("\n") || `The imports of ${valueImports.size} files point one way.`);
process.exitCode = problems.length > 0 ? 1 : 0;
