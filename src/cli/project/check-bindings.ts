/** What an environment needs in order to run the service, checked before anything is created. */
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { locationProblem } from "../../platform/location.ts";
import { CommandError } from "../errors.ts";
import { PACKAGE_ROOT } from "../package-info.ts";
import { type Database, describeEnvironment, type Environment, serviceDatabases } from "./wrangler-config.ts";

export function missingBindings({ durable_objects, d1_databases, queues }: Environment): string[] {
  const deliveries = queues.producers.find(({ binding }) => binding === "DELIVERIES");
  const present = {
    "the Durable Object binding APPS": durable_objects.bindings.some(({ name }) => name === "APPS"),
    "the D1 binding DB": d1_databases.some(({ binding }) => binding === "DB"),
    "the queue producer DELIVERIES": deliveries,
    "a consumer of DELIVERIES' queue": queues.consumers.some(({ queue }) => queue === (deliveries?.queue ?? queue)),
  };
  return Object.entries(present).flatMap(([what, found]) => (found ? [] : what));
}

function databaseProblem({ binding, database_name, database_id, migrations_dir }: Database): string | undefined {
  if (!database_name && !database_id) return `The D1 binding ${binding} needs a database_name.`;
  const folder = migrations_dir ?? "migrations";
  const shipped = readdirSync(join(PACKAGE_ROOT, "migrations")).filter((name) => name.endsWith(".sql"));
  const lacking = shipped.find((name) => !existsSync(join(folder, name)));
  if (!lacking) return undefined;
  const advice = folder.includes("node_modules/authhooks")
    ? "Run `npm install`, then the project's own command: `npx authhooks`."
    : 'Set its migrations_dir to "node_modules/authhooks/migrations".';
  return `The D1 binding ${binding} takes its migrations from ${folder}, which lacks ${lacking}. ${advice}`;
}

export function checkBindings(environment: Environment): void {
  const missing = missingBindings(environment);
  const advice = environment.id
    ? "An environment inherits no bindings, so give it its own."
    : "Is this the service's folder? `authhooks init` in a new folder writes an example.";
  const problems = [
    missing.length > 0 && `It lacks ${missing.join(", ")}. ${advice}`,
    ...serviceDatabases(environment).map(databaseProblem),
    locationProblem(environment.vars),
  ].filter(Boolean);
  if (problems.length === 0) return;
  const heading = `In ${environment.file}, ${describeEnvironment(environment)} cannot run the service:`;
  throw new CommandError([heading, ...problems].join("\n  "));
}
