/** The bindings, secrets and variables of the Worker. `DB_*` and `HANDLER_*` bindings are looked up by name. */
export interface Env {
  APPS: DurableObjectNamespace;
  DB: D1Database;
  DELIVERIES: Queue;
  ADMIN_TOKEN?: string;
  ENCRYPTION_KEY?: string;
  ENCRYPTION_KEY_PREVIOUS?: string;
  DATABASE_LIMIT_BYTES?: string | number;
  OBJECT_LIMIT_BYTES?: string | number;
  LOCATION_HINT?: string;
  ALLOW_LOOPBACK_HANDLERS?: string | boolean;
}

/** Lets work go on after the answer has been given. */
export type Background = Pick<ExecutionContext, "waitUntil">;

export const DATABASE_NAME = /^DB(?:_[A-Za-z0-9_]+)?$/;

function bindingWith(env: Env, name: string, method: string): unknown {
  const binding = (env as unknown as Record<string, Record<string, unknown> | undefined>)[name];
  return typeof binding?.[method] === "function" ? binding : undefined;
}

export function findDatabase(env: Env, name: string): D1Database | undefined {
  return bindingWith(env, name, "prepare") as D1Database | undefined;
}

export function databaseNames(env: Env): string[] {
  const bound = Object.keys(env).filter((name) => DATABASE_NAME.test(name) && findDatabase(env, name));
  return [...new Set(["DB", ...bound])];
}

export function findService(env: Env, name: string): Fetcher | undefined {
  return bindingWith(env, name, "fetch") as Fetcher | undefined;
}

export function findEmailBinding(env: Env, name: string): SendEmail | undefined {
  return bindingWith(env, name, "send") as SendEmail | undefined;
}

export function allowsLoopback(env: Env): boolean {
  return String(env.ALLOW_LOOPBACK_HANDLERS) === "true";
}
