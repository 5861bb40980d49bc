import type { Context, Hono } from "hono";
import type { Env } from "../platform/env.ts";

export type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
export type Query = Record<string, string | number | boolean | null | undefined>;

export interface CallOptions {
  query?: Query;
  body?: unknown;
  ifMatch?: string;
}

/** The API as the viewer may use it. A refusal is thrown as a `ServiceError`. */
export interface ApiClient {
  get<T>(path: string, query?: Query): Promise<T>;
  call<T>(method: Method, path: string, options?: CallOptions): Promise<T>;
  /** For an answer that is no single JSON value. */
  send(method: Method, path: string, options?: CallOptions): Promise<Response>;
}

/** Who is signed in. This only decides what a page offers; the API decides what is allowed. */
export interface Viewer {
  /** The key's app. Absent for `ADMIN_TOKEN`. */
  app?: string;
  isAdmin: boolean;
  canManage: boolean;
}

export interface PageEnv {
  Bindings: Env;
  /** `form` is the body of a POST, and empty for a GET. */
  Variables: { viewer: Viewer; api: ApiClient; form: URLSearchParams };
}

export type Pages = Hono<PageEnv>;
export type PageContext = Context<PageEnv>;

export function param(c: PageContext, name: string): string {
  return c.req.param(name) ?? "";
}

export function queryOf(c: PageContext): URLSearchParams {
  return new URL(c.req.url).searchParams;
}
