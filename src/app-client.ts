/** How a Worker calls an app's object. */

import type { Operations } from "./app/operations/index.ts";
import type { Env } from "./platform/env.ts";
import { type Reply, unwrap } from "./protocol/reply.ts";
import { objectStub, repeatable } from "./protocol/stubs.ts";

type Arguments<Name extends keyof Operations> =
  Parameters<Operations[Name]> extends [unknown, ...infer Rest] ? Rest : [];
type Result<Name extends keyof Operations> = Promise<Awaited<ReturnType<Operations[Name]>>>;

interface AppStub {
  call(name: keyof Operations, args: unknown[]): Promise<Reply<unknown>>;
  sweep(): Promise<void>;
}

/** An operator's reads. They change nothing, so they are repeated when the object restarts. */
const READS: ReadonlySet<keyof Operations> = new Set([
  "readConfig",
  "previewConfig",
  "listVersions",
  "readVersion",
  "readSecret",
  "listKeys",
  "prepareListing",
  "peekEvent",
  "readStats",
  "readSourceActivity",
  "testRules",
  "previewReplay",
  "listReplays",
  "readReplay",
  "prepareDecisions",
  "peekDecision",
  "readNewAddress",
  "findUsers",
  "describeNames",
  "findPerson",
] as const);

export function appStub(env: Env, app: string): AppStub {
  return objectStub(env, app);
}

/** Runs an operation in an app's object. An error meant for the caller is thrown again here. */
export async function callApp<Name extends keyof Operations>(
  env: Env,
  app: string,
  name: Name,
  ...args: Arguments<Name>
): Result<Name> {
  const call = (): Promise<Reply<unknown>> => appStub(env, app).call(name, args);
  return unwrap(await (READS.has(name) ? repeatable(call) : call())) as Awaited<Result<Name>>;
}
