/** How much a database may hold. */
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

function givenLimit({ DATABASE_LIMIT_BYTES: value }: Env): number | undefined {
  const bytes = Number(value);
  return Number.isFinite(bytes) && bytes >= 1 ? Math.floor(bytes) : undefined;
}

/** A wrong value counts as none, so that it stops no write. */
export function databaseLimit(env: Env): number {
  return givenLimit(env) ?? DEFAULT_LIMIT_BYTES;
}

/** A sentence, if the variable is set and is no size. */
export function limitProblem(env: Env): string | undefined {
  if ((env.DATABASE_LIMIT_BYTES ?? "") === "" || givenLimit(env)) return undefined;
  return `DATABASE_LIMIT_BYTES is ${JSON.stringify(env.DATABASE_LIMIT_BYTES)}. Give a number of bytes, such as 500000000.`;
}
