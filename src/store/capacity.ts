/** How much a database, and an app's object, may hold. */
import { MAX_OBJECT_BYTES } from "../model/limits.ts";
import type { Env } from "../platform/env.ts";

const DEFAULT_LIMIT_BYTES = 1e10;

/** Shares of the limit. Each pair has a gap, so that an app does not move to a database only to leave it at once. */
export const FILL = {
  /** From here an app moves on, if another of its databases is under `roomy`. */
  high: 0.7,
  roomy: 0.65,
  /** From here a database takes no new events. The rest is for changes to those it has, and for the list of apps. */
  full: 0.95,
  usable: 0.9,
} as const;

type LimitVariable = "DATABASE_LIMIT_BYTES" | "OBJECT_LIMIT_BYTES";

/** A wrong value counts as none, so that it stops no write. */
function givenLimit(env: Env, name: LimitVariable): number | undefined {
  const bytes = Number(env[name]);
  return Number.isFinite(bytes) && bytes >= 1 ? Math.floor(bytes) : undefined;
}

export function databaseLimit(env: Env): number {
  return givenLimit(env, "DATABASE_LIMIT_BYTES") ?? DEFAULT_LIMIT_BYTES;
}

export function objectLimit(env: Env): number {
  return givenLimit(env, "OBJECT_LIMIT_BYTES") ?? MAX_OBJECT_BYTES;
}

/** A sentence for each of the two variables that is set and is no size. */
export function limitProblems(env: Env): string[] {
  return (["DATABASE_LIMIT_BYTES", "OBJECT_LIMIT_BYTES"] as const)
    .filter((name) => (env[name] ?? "") !== "" && !givenLimit(env, name))
    .map((name) => `${name} is ${JSON.stringify(env[name])}. Give a number of bytes, such as 500000000.`);
}
