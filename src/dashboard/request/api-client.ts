import type { Api } from "../../api/route.ts";
import type { AppDocument } from "../../config/app-config.ts";
import { type ErrorBody, type Reason, ServiceError } from "../../model/errors.ts";
import { parseJson, stringifyJson } from "../../model/json/json.ts";
import type { ApiClient, CallOptions, Method, PageContext } from "../context.ts";
import { apiPath, withQuery } from "./paths.ts";

/** Calls the API in-process with the viewer's own token, so a page can do nothing that the token could not. */
export function createApiClient(api: Api, c: PageContext, token: string): ApiClient {
  async function call<T>(method: Method, path: string, { query, body, ifMatch }: CallOptions = {}): Promise<T> {
    const request = new Request(new URL(withQuery(path, query), c.req.url), {
      method,
      headers: { authorization: `Bearer ${token}`, ...(ifMatch && { "if-match": ifMatch }) },
      body: body === undefined ? undefined : stringifyJson(body),
    });
    const response = await api.fetch(request, c.env, c.executionCtx);
    const answer = parseJson((await response.text()) || "null");
    if (response.ok) return answer as T;
    const { reason, message, info } = (answer as { error: ErrorBody }).error;
    throw new ServiceError(reason as Reason, message, info);
  }
  return { call, get: (path, query) => call("GET", path, { query }) };
}

export function readConfig(c: PageContext): Promise<AppDocument> {
  return c.var.api.get(apiPath(c));
}

/** A write of configuration, guarded by the version that its form was made from. */
export function writeConfig<T>(c: PageContext, method: Method, path: string, body?: unknown): Promise<T> {
  const { api, form } = c.var;
  return api.call(method, path, { body, query: { force: form.get("force") }, ifMatch: form.get("version") ?? "" });
}
