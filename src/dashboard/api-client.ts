import type { Api } from "../api/route.ts";
import type { AppDocument } from "../config/app-config.ts";
import { type ErrorBody, type Reason, ServiceError } from "../model/errors.ts";
import { parseJson, stringifyJson } from "../model/json/json.ts";
import type { PageContext } from "./context.ts";
import { apiPath, type Query, withQuery } from "./paths.ts";

type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE";

interface CallOptions {
  query?: Query;
  body?: unknown;
  ifMatch?: string;
}

/** Calls the API in-process with the viewer's own token, so a page can do nothing that the token could not. */
export class ApiClient {
  readonly #api: Api;
  readonly #context: PageContext;
  readonly #token: string;

  constructor(api: Api, context: PageContext, token: string) {
    this.#api = api;
    this.#context = context;
    this.#token = token;
  }

  get<T>(path: string, query?: Query): Promise<T> {
    return this.call("GET", path, { query });
  }

  async call<T>(method: Method, path: string, { query, body, ifMatch }: CallOptions = {}): Promise<T> {
    const { req, env, executionCtx } = this.#context;
    const request = new Request(new URL(withQuery(path, query), req.url), {
      method,
      headers: { authorization: `Bearer ${this.#token}`, ...(ifMatch && { "if-match": ifMatch }) },
      body: body === undefined ? undefined : stringifyJson(body),
    });
    const response = await this.#api.fetch(request, env, executionCtx);
    const answer = parseJson((await response.text()) || "null");
    if (response.ok) return answer as T;
    const { reason, message, info } = (answer as { error: ErrorBody }).error;
    throw new ServiceError(reason as Reason, message, info);
  }
}

export function readConfig(c: PageContext): Promise<AppDocument> {
  return c.var.api.get(apiPath(c));
}

/** A write of configuration, guarded by the version that its form was made from. */
export function writeConfig<T>(c: PageContext, method: Method, path: string, body?: unknown): Promise<T> {
  const { api, form } = c.var;
  return api.call(method, path, { body, query: { force: form.get("force") }, ifMatch: form.get("version") ?? "" });
}
