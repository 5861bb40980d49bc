/** The settings that reach the Worker's bindings, which only ADMIN_TOKEN may change. */
import { invalid, type Problem, ServiceError } from "../model/errors.ts";
import { databaseNames, type Env, findDatabase } from "../platform/env.ts";
import type { Settings } from "./app-config.ts";
import type { AppInput } from "./schema.ts";

const ADMIN_FIELDS = ["bindings", "database", "spare_databases"] as const;

/** A name that is already stored is not checked again, so that a removed binding blocks no other change. */
function databaseProblems(env: Env, { database, spare_databases }: Settings, current?: Settings): Problem[] {
  const problems: Problem[] = [];
  const requireBinding = (path: string, name: string): void => {
    if (findDatabase(env, name)) return;
    problems.push({ path, message: `the Worker has no D1 binding ${name}; it has ${databaseNames(env).join(", ")}` });
  };
  if (database !== current?.database) requireBinding("database", database);
  for (const [index, name] of spare_databases.entries()) {
    const path = `spare_databases[${index}]`;
    if (spare_databases.indexOf(name) < index) problems.push({ path, message: `${name} is given twice` });
    else if (!current?.spare_databases.includes(name)) requireBinding(path, name);
  }
  return problems;
}

/** The settings that a write asks for, with what it left out filled in. */
export function resolveSettings(env: Env, input: AppInput, current: Settings | undefined, admin: boolean): Settings {
  const { handlers: _handlers, rules: _rules, version: _version, warnings: _warnings, ...given } = input;
  const settings = {
    ...given,
    bindings: given.bindings ?? (admin ? [] : (current?.bindings ?? [])),
    database: given.database ?? current?.database ?? "DB",
    spare_databases: given.spare_databases ?? current?.spare_databases ?? [],
  };
  const field = ADMIN_FIELDS.find((name) => String(settings[name]) !== String(current?.[name]));
  if (field && !admin) throw new ServiceError("AccessDenied", `${field}: only ADMIN_TOKEN may change it`, { field });
  const problems = databaseProblems(env, settings, current);
  if (problems.length > 0) throw invalid("InvalidConfig", problems);
  return settings;
}
