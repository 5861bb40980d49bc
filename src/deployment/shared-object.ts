/**
 * One object that is no app keeps what concerns the whole deployment: the numbers of apps, and the last failure of the
 * queue. These operations run in that object.
 */

import type { Storage } from "../app/core/index.ts";
import type { Env } from "../platform/env.ts";
import { describeError } from "../platform/log.ts";
import { type Reply, unwrap } from "../protocol/reply.ts";
import { objectStub } from "../protocol/stubs.ts";
import { markAppNumber, numberApp, unlistedApps } from "./app-numbers.ts";
import { lastQueueFailure, saveQueueFailure } from "./queue-failures.ts";

/** The stored name of the object. No app can have this id. */
const SHARED_OBJECT = "_registry";

const SHARED_OPERATIONS = { numberApp, markAppNumber, unlistedApps, saveQueueFailure, lastQueueFailure };
type SharedOperations = typeof SHARED_OPERATIONS;

export function findSharedOperation(name: string): ((storage: Storage, ...args: unknown[]) => unknown) | undefined {
  return Object.hasOwn(SHARED_OPERATIONS, name)
    ? (SHARED_OPERATIONS[name as keyof SharedOperations] as never)
    : undefined;
}

/** Gives `undefined` while the object runs an earlier release that lacks the operation. */
export async function callSharedObject<Name extends keyof SharedOperations>(
  env: Env,
  name: Name,
  ...args: Parameters<SharedOperations[Name]> extends [unknown, ...infer Rest] ? Rest : never
): Promise<ReturnType<SharedOperations[Name]> | undefined> {
  type Stub = { call(name: Name, args: unknown[]): Promise<Reply<ReturnType<SharedOperations[Name]>>> };
  try {
    return unwrap(await objectStub<Stub>(env, SHARED_OBJECT).call(name, args));
  } catch (error) {
    if (describeError(error).includes("is not a function")) return undefined;
    throw error;
  }
}
