import type { Env } from "../platform/env.ts";
import { locationHint } from "../platform/location.ts";
import { sleep } from "../platform/timers.ts";

const RETRY_WAITS_MS = [0, 50, 250];

/** The location hint counts only when the object is first created. */
export function objectStub<Stub>(env: Env, name: string): Stub {
  return env.APPS.getByName(name, { locationHint: locationHint(env) }) as unknown as Stub;
}

/**
 * For a call to an object that is safe to repeat: rides out a restart of the object, as every deploy causes. A stub
 * stays broken after such an error, so `call` must make a new one each time.
 */
export async function repeatable<T>(call: () => Promise<T>): Promise<T> {
  for (const [tries, waitMs] of RETRY_WAITS_MS.entries()) {
    try {
      return await call();
    } catch (error) {
      const { retryable, durableObjectReset, overloaded } = error as Record<string, boolean | undefined>;
      // The call itself may have caused a reset, as by using too much memory, so it is repeated only once.
      if (overloaded || !(retryable || (durableObjectReset && tries === 0))) throw error;
      await sleep(waitMs);
    }
  }
  return call();
}
