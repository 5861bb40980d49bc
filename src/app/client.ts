import type { Env } from "../platform/env.ts";
import { locationHint } from "../platform/location.ts";
import { sleep } from "../platform/timers.ts";
import type { Operations } from "./operations.ts";
import { type Reply, unwrap } from "./reply.ts";

type Arguments<Name extends keyof Operations> =
  Parameters<Operations[Name]> extends [unknown, ...infer Rest] ? Rest : never;
type Result<Name extends keyof Operations> = Promise<Awaited<ReturnType<Operations[Name]>>>;

interface AppStub {
  call(name: keyof Operations, args: unknown[]): Promise<Reply<unknown>>;
  sweep(): Promise<void>;
}

const RETRY_WAITS_MS = [0, 50, 250];

/** The hint counts only when the object is first created. */
export function objectStub<Stub>(env: Env, name: string): Stub {
  return env.APPS.getByName(name, { locationHint: locationHint(env) }) as unknown as Stub;
}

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
  return unwrap(await appStub(env, app).call(name, args)) as Awaited<Result<Name>>;
}

/** For a call that is safe to repeat: rides out a restart of the object, as every deploy causes. */
export async function repeatable<T>(call: () => Promise<T>): Promise<T> {
  for (const waitMs of RETRY_WAITS_MS) {
    try {
      return await call();
    } catch (error) {
      const { retryable, overloaded } = error as { retryable?: boolean; overloaded?: boolean };
      if (!retryable || overloaded) throw error;
      await sleep(waitMs);
    }
  }
  return call();
}
