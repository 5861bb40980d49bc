/** Small databases, so that the app moves from one to the next while it is being killed. */
import { eventually } from "../support/wait.ts";

export const SPARE_DATABASES = ["DB_2", "DB_3", "DB_4", "DB_5", "DB_6"];
export const LEAST_DATABASES = 4;
const EMPTY_DATABASE_BYTES = 100_000;
/** Of one database's limit. With this, a run's events need more than four. */
const LIMIT_BYTES_PER_EVENT = 150;
const MOVE_PATIENCE_MS = 20_000;

export function smallLimitFor(events) {
  return { DATABASE_LIMIT_BYTES: EMPTY_DATABASE_BYTES + events * LIMIT_BYTES_PER_EVENT };
}

export async function databasesUsed(server, app) {
  const { body } = await server.api("GET", `${app}/stats`);
  return new Set(body.storage.map(({ database }) => database)).size;
}

/** True once the app has moved on, which is before it has written to the new database or tidied the old one. */
export async function moveBegins(server, app) {
  const from = server.output.length;
  if ((await databasesUsed(server, app)) > SPARE_DATABASES.length) return false;
  const moved = () => server.output.includes("database_changed", from);
  return eventually(moved, "a move", MOVE_PATIENCE_MS).catch(() => false);
}

/** A fast machine fills every database. What then waits in the object is listed once there is room. */
export async function liftLimitIfFull(server) {
  if (!server.variables.DATABASE_LIMIT_BYTES || !server.output.includes("no_database_has_room")) return;
  await server.kill();
  server.variables = {};
  await server.start();
}
