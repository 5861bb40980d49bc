/** Two deployments on one database mix their apps' events, and on one queue take each other's messages. */
import { CommandError } from "../errors.ts";
import { type Database, describeEnvironment, type Environment, serviceDatabases } from "../project/wrangler-config.ts";

/** The account's databases, by name. */
export type DatabaseIds = ReadonlyMap<string, string>;

function isSameDatabase(first: Database, second: Database, known: DatabaseIds): boolean {
  const [a, b] = [first, second].map(({ database_id, database_name }) => database_id || known.get(database_name ?? ""));
  return a && b ? a === b : Boolean(first.database_name) && first.database_name === second.database_name;
}

function queueNames({ queues: { producers, consumers } }: Environment): string[] {
  const produced = producers.filter(({ binding }) => binding.startsWith("DELIVERIES"));
  return [...new Set([...produced, ...consumers].flatMap(({ queue }) => queue ?? []))];
}

function objectHost({ durable_objects, name }: Environment): string {
  return durable_objects.bindings.find((binding) => binding.name === "APPS")?.script_name ?? name;
}

function sharedParts(target: Environment, other: Environment, known: DatabaseIds): string[] {
  if (target.account_id && other.account_id && target.account_id !== other.account_id) return [];
  const databases = serviceDatabases(target).filter((own) =>
    serviceDatabases(other).some((theirs) => isSameDatabase(own, theirs, known)),
  );
  const queues = queueNames(target).filter((name) => queueNames(other).includes(name));
  const parts = [
    ...databases.map(({ database_name, database_id }) => `the database ${database_name ?? database_id}`),
    ...queues.map((name) => `the queue ${name}`),
  ];
  if (target.name === other.name) parts.push(`the Worker name ${target.name}`);
  else if (objectHost(target) === objectHost(other)) parts.push(`the Durable Objects of ${objectHost(target)}`);
  return parts;
}

/** Without `known`, a database that one environment names and another gives by id alone passes unnoticed. */
export function checkIsolation(target: Environment, others: Environment[], known: DatabaseIds = new Map()): void {
  for (const other of others) {
    const parts = sharedParts(target, other, known);
    if (parts.length === 0) continue;
    throw new CommandError(
      `In ${target.file}, ${describeEnvironment(target)} shares ${parts.join(" and ")} with ${describeEnvironment(other)}. ` +
        "Each would work on the other's events. Give each environment its own; the deploy creates those that are new.",
    );
  }
}
