/** One definition gives a route its checks, its access rule and its entry in the OpenAPI document. */
import { createRoute, type OpenAPIHono } from "@hono/zod-openapi";
import type { Context } from "hono";
import * as z from "zod";
import type { Scope } from "../model/admin/scopes.ts";
import { errorView } from "../model/admin/views.ts";
import type { Failure, Reason } from "../model/errors.ts";
import { checkJson } from "../model/json/intake.ts";
import { parseJson, parsePlainJson } from "../model/json/json.ts";
import { idSchema, validate } from "../model/values/validation.ts";
import type { Background, Env } from "../platform/env.ts";
import { toFailure } from "../platform/failures.ts";
import { authorize, type Bearer, bearerToken, identify } from "./auth.ts";
import { readJsonBody, readParameters } from "./request.ts";
import { failureResponse, jsonResponse } from "./response.ts";

export type Api = OpenAPIHono<{ Bindings: Env }>;

export const appParams = z.object({ app: idSchema });
export const noParameters = z.strictObject({});
const errorSchema = errorView.meta({ id: "Error" });

interface Call<Params, Query, Body> {
  env: Env;
  ctx: Background;
  request: Request;
  bearer: Bearer | undefined;
  /** Empty if the key is yet to be checked. */
  scopes: readonly Scope[];
  params: Params;
  query: Query;
  body: Body;
}

interface Route<
  Params extends z.ZodObject,
  Query extends z.ZodObject,
  Body extends z.ZodType,
  Answer extends z.ZodType,
> {
  operationId: string;
  method: "get" | "put" | "post" | "patch" | "delete";
  path: string;
  summary: string;
  /** `publish` routes pass the key's hash to the app's object, which checks it in the same call as the work. */
  access: Scope | "admin" | "public";
  params?: Params;
  query?: Query;
  /** For the document only. */
  headers?: z.ZodObject;
  body?: Body;
  /** For the document only, in place of `body`: the handler reads the bytes itself, to check their signature. */
  signedBody?: z.ZodType;
  /** `"handler"` if the handler checks the body itself, as the two calls that RPC shares do. */
  badBody?: Reason | "handler";
  /** In place of the limit of a call. */
  maxBodyBytes?: number;
  status?: 200 | 201 | 202;
  /** Without one the route answers 204. */
  answer?: Answer;
  /** For the document only, if the route builds a `Response` that is not JSON. */
  answerType?: string;
  /** Not called for a request without a valid token. */
  onFailure?(failure: Failure, app: string | undefined): void;
  handle(call: Call<z.output<Params>, z.output<Query>, z.output<Body>>): Promise<z.output<Answer> | Response>;
}

type AnyRoute = Route<z.ZodObject, z.ZodObject, z.ZodType, z.ZodType>;

function isOptional(body: z.ZodType): boolean {
  return body.safeParse(undefined).success;
}

function describeRoute(api: Api, route: AnyRoute): void {
  const { operationId, method, path, summary, access, params, query, headers, status = 200, answer } = route;
  const body = route.body ?? route.signedBody;
  const json = (schema: z.ZodType): Record<string, { schema: z.ZodType }> => ({ "application/json": { schema } });
  const success = {
    [answer ? status : 204]: {
      description: summary,
      content: answer && { [route.answerType ?? "application/json"]: { schema: answer } },
    },
  };
  api.openAPIRegistry.registerPath(
    createRoute({
      operationId,
      method,
      path,
      summary,
      "x-access": access,
      security: access === "public" ? [] : [{ bearer: [] }],
      request: { params, query, headers, body: body && { content: json(body), required: !isOptional(body) } },
      responses: { ...success, default: { description: "An error", content: json(errorSchema) } },
    }),
  );
}

async function readCheckedBody({ body: schema, badBody, maxBodyBytes }: AnyRoute, request: Request): Promise<unknown> {
  if (!schema) return undefined;
  if (badBody === "handler") return readJsonBody(request, parseJson);
  const body = await readJsonBody(request, parsePlainJson, maxBodyBytes);
  checkJson(body, maxBodyBytes);
  return validate(schema, body, badBody);
}

async function answer(
  route: AnyRoute,
  c: Context<{ Bindings: Env }>,
  bearer?: Bearer,
  scopes: readonly Scope[] = [],
): Promise<Response> {
  const request = c.req.raw;
  const result = await route.handle({
    env: c.env,
    ctx: { waitUntil: (work) => c.executionCtx.waitUntil(work) },
    request,
    bearer,
    scopes,
    params: readParameters(route.params ?? noParameters, Object.entries(c.req.param())),
    query: readParameters(route.query ?? noParameters, new URL(request.url).searchParams),
    body: await readCheckedBody(route, request),
  });
  if (result instanceof Response) return result;
  return route.answer ? jsonResponse(route.status ?? 200, result) : new Response(null, { status: 204 });
}

async function admitAndAnswer(route: AnyRoute, c: Context<{ Bindings: Env }>): Promise<Response> {
  const { access } = route;
  if (access === "public") return answer(route, c);
  const bearer = await identify(c.env, bearerToken(c.req.raw));
  const app = c.req.param("app");
  if (access !== "publish" || bearer.admin || bearer.app !== app) {
    return answer(route, c, bearer, await authorize(c.env, bearer, access, app));
  }
  return answer(route, c, bearer).catch(async (error: unknown) => {
    // The call may have failed before the object saw the key, and a stranger is told nothing but that.
    await authorize(c.env, bearer, access, app);
    throw error;
  });
}

export function addRoute<
  Params extends z.ZodObject = typeof noParameters,
  Query extends z.ZodObject = typeof noParameters,
  Body extends z.ZodType = z.ZodUndefined,
  Answer extends z.ZodType = z.ZodVoid,
>(api: Api, definition: Route<Params, Query, Body, Answer>): void {
  const route = definition as unknown as AnyRoute;
  describeRoute(api, route);
  api.on(route.method, route.path.replace(/\{(\w+)\}/g, ":$1"), async (c) => {
    try {
      return await admitAndAnswer(route, c);
    } catch (error) {
      const failure = toFailure(error, c.req.param("app"));
      // Anyone can send a request without a valid token, and must not be able to fill the log with it.
      if (failure.status !== 401) route.onFailure?.(failure, c.req.param("app"));
      return failureResponse(failure);
    }
  });
}
