import type { Api } from "../../api/route.ts";
import type { AppDocument } from "../../config/app-config.ts";
import type { StatsView } from "../../model/admin/stats-views.ts";
import { type ErrorBody, type Reason, ServiceError } from "../../model/errors.ts";
import { parseJson, stringifyJson } from "../../model/json/json.ts";
import type { ApiClient, CallOptions, Method, PageContext } from "../context.ts";
import { apiPath, withQuery } from "./paths.ts";

/** Calls the API in-process with the viewer's own token, so a page can do nothing that the token could not. */
export function createApiClient(api: Api, c: PageContext, token: string): ApiClient {
  async function send(method: Method, path: string, { query, body, ifMatch }: CallOptions = {}): Promise<Response> {
    const request = new Request(new URL(withQuery(path, query), c.req.url), {
      method,
      headers: { authorization: `Bearer ${token}`, ...(ifMatch && { "if-match": ifMatch }) },
      body: body === undefined ? undefined : stringifyJson(body),
    });
    const response = await api.fetch(request, c.env, c.executionCtx);
    if (response.ok) return response;
    const { reason, message, info } = (parseJson(await response.text()) as { error: ErrorBody }).error;
    throw new ServiceError(reason as Reason, message, info);
  }
  async function call<T>(method: Method, path: string, options?: CallOptions): Promise<T> {
    return parseJson((await (await send(method, path, options)).text()) || "null") as T;
  }
  return { send, call, get: (path, query) => call("GET", path, { query }) };
}

export async function readConfig(c: PageContext): Promise<AppDocument> {
  const config = await c.var.api.get<AppDocument>(apiPath(c));
  // For some minutes after a deploy, the app's object may run a release that has no rules.
  return { ...config, rules: config.rules ?? [] };
}

export function readStats(c: PageContext, query?: { window?: string; handler?: string }): Promise<StatsView> {
  return c.var.api.get(apiPath(c, "stats"), query);
}

/** A write of configuration, guarded by the version that its form was made from. */
export async function writeConfig<T = object>(
  c: PageContext,
  method: Method,
  path: string,
  body?: unknown,
): Promise<T & { warnings: string[] }> {
  const { api, form } = c.var;
  const options = { body, query: { force: form.get("force") }, ifMatch: form.get("version") ?? "" };
  return { warnings: [], ...(await api.call<T>(method, path, options)) };
}
