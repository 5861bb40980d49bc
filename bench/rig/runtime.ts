/** The Miniflare that `wrangler dev` runs, without the proxy and the debugger that it puts in front of every request. */
import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { unstable_getMiniflareWorkerOptions, unstable_splitSqlQuery } from "wrangler";

interface Database {
  prepare(sql: string): unknown;
  batch(statements: unknown[]): Promise<unknown>;
}

export interface Runtime {
  getInspectorURL(): Promise<URL>;
  unsafeGetDirectURL(worker: string): Promise<URL>;
  getD1Database(binding: string, worker: string): Promise<Database>;
  unsafeEvictDurableObject(worker: string, className: string, object: { name: string }): Promise<void>;
  dispose(): Promise<void>;
}

const { Miniflare, convertV4MiniflareOptions } = createRequire(import.meta.resolve("wrangler"))("miniflare") as {
  Miniflare: new (options: unknown) => Runtime;
  convertV4MiniflareOptions(options: object): unknown;
};

/** A built module with the bindings of a wrangler.toml, and a port of its own. */
export function worker(name: string, config: string, path: string, more: object): object {
  const { modulesRules: _rules, ...options } = unstable_getMiniflareWorkerOptions(config).workerOptions;
  const modules = [{ type: "ESModule", path }];
  return { ...options, name, modulesRoot: dirname(path), modules, unsafeDirectSockets: [{ port: 0 }], ...more };
}

export function startRuntime(options: object): Runtime {
  return new Miniflare(convertV4MiniflareOptions({ cf: false, ...options }));
}

export function migrationFiles(folder: string): string[] {
  const names = readdirSync(folder).filter((name) => name.endsWith(".sql"));
  return names.sort().map((name) => join(folder, name));
}

export async function migrate(database: Database, files: readonly string[]): Promise<void> {
  const statements = files.flatMap((file) => unstable_splitSqlQuery(readFileSync(file, "utf8")));
  await database.batch(statements.map((statement) => database.prepare(statement)));
}
