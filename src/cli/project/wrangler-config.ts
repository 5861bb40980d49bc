/** The parts of a project's wrangler configuration that the commands act on. Wrangler checks the rest. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { parse as parseToml, TomlError } from "smol-toml";
import * as z from "zod";
import { validate } from "../../model/values/validation.ts";
import { DATABASE_NAME } from "../../platform/env.ts";
import { CommandError, inFile } from "../errors.ts";
import { lookAlikeIn, MARKDOWN_FENCE, readJsonFile, readTextFile } from "../files.ts";
import { wranglerVariables } from "./env-files.ts";

/** In wrangler's order of preference. */
const FILE_NAMES = ["wrangler.json", "wrangler.jsonc", "wrangler.toml"];

const optionalText = z.string().optional();

const databaseSchema = z.object({
  binding: z.string(),
  database_name: optionalText,
  database_id: optionalText,
  migrations_dir: optionalText,
  jurisdiction: optionalText,
});

/** Of these an environment inherits only `name`, with a suffix, `account_id` and `observability`. */
const sectionSchema = z.object({
  name: optionalText,
  account_id: optionalText,
  observability: z
    .object({
      enabled: z.boolean().optional(),
      redact_query_string: z.boolean().optional(),
      logs: z.object({ enabled: z.boolean().optional() }).optional(),
      traces: z.object({ enabled: z.boolean().optional() }).optional(),
    })
    .optional(),
  vars: z.record(z.string(), z.unknown()).default({}),
  d1_databases: z.array(databaseSchema).default([]),
  durable_objects: z
    .object({ bindings: z.array(z.object({ name: z.string(), script_name: optionalText })).default([]) })
    .prefault({}),
  queues: z
    .object({
      producers: z.array(z.object({ binding: z.string(), queue: optionalText })).default([]),
      consumers: z.array(z.object({ queue: z.string() })).default([]),
    })
    .prefault({}),
});

const fileSchema = sectionSchema.extend({
  name: z.string().min(1),
  env: z.record(z.string(), sectionSchema).default({}),
});

export type Database = z.output<typeof databaseSchema>;

export interface Environment extends z.output<typeof sectionSchema> {
  file: string;
  /** What `--env` takes; empty for the top level. */
  id: string;
  /** The Worker's. */
  name: string;
}

export function findConfigFile(folder: string): string | undefined {
  return FILE_NAMES.map((name) => join(folder, name)).find((file) => existsSync(file));
}

function pastingMistakeIn(line: string): string | undefined {
  if (line.trimStart().startsWith("```")) return MARKDOWN_FENCE;
  if (/\r./.test(line)) return "the lines end with CR alone. Save the file with LF or CRLF line endings";
  return lookAlikeIn(line);
}

function readTomlFile(file: string): unknown {
  const text = readTextFile(file);
  try {
    return parseToml(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const cause = pastingMistakeIn(text.split("\n")[error.line - 1] ?? "") ?? error.message.split("\n")[0];
    throw new CommandError(`${file}, line ${error.line}, column ${error.column}: ${cause}.`);
  }
}

export function readEnvironments(file: string): Environment[] {
  const document = file.endsWith(".toml") ? readTomlFile(file) : readJsonFile(file);
  const { env, ...top } = inFile(file, () => validate(fileSchema, document));
  const named = Object.entries(env).map(([id, section]) => {
    const { account_id, observability } = top;
    return { account_id, observability, name: `${top.name}-${id}`, ...section, file, id };
  });
  return [{ ...top, file, id: "" }, ...named];
}

export function describeEnvironment({ id }: Environment): string {
  return id ? `[env.${id}]` : "the top level";
}

/** Where wrangler looks when it is given no `--env`. */
function defaultEnvironmentId(): string {
  return wranglerVariables().CLOUDFLARE_ENV ?? "";
}

/** The wanted environment of the project in the current folder, and all its others. */
export function openProject(id = defaultEnvironmentId()): { target: Environment; others: Environment[] } {
  const file = findConfigFile(".");
  if (!file) {
    throw new CommandError("This folder has no wrangler.toml. Go to the service's folder, or run `authhooks init`.");
  }
  const all = readEnvironments(file);
  const target = all.find((environment) => environment.id === id);
  if (target) return { target, others: all.filter((environment) => environment !== target) };
  const named = all.slice(1).map((environment) => environment.id);
  const choice = named.length > 0 ? `Choose one of ${named.join(", ")}, or add` : "Add";
  throw new CommandError(
    `${file} has no [env.${id}], and a Worker without that section would use production's database and queue. ` +
      `${choice} it with a database and a queue of its own; \`authhooks init\` in a new folder writes an example.`,
  );
}

export function serviceDatabases({ d1_databases }: Environment): Database[] {
  return d1_databases.filter(({ binding }) => DATABASE_NAME.test(binding));
}

/** The service's own, and any other that says where its migrations are. */
export function migratedDatabases({ d1_databases }: Environment): Database[] {
  return d1_databases.filter(({ binding, migrations_dir }) => DATABASE_NAME.test(binding) || migrations_dir);
}
