import { OpenAPIHono } from "@hono/zod-openapi";
import { ServiceError } from "../model/errors.ts";
import { toFailure } from "../platform/failures.ts";
import { bearerToken, identify, scopesOf } from "./auth.ts";
import { failureResponse } from "./response.ts";
import type { Api } from "./route.ts";
import { addAppRoutes } from "./routes/apps.ts";
import { addCallRoutes } from "./routes/calls.ts";
import { addDecisionRoutes } from "./routes/decisions.ts";
import { addDownloadRoute } from "./routes/download.ts";
import { addEventRoutes } from "./routes/events.ts";
import { addHandlerRoutes } from "./routes/handlers.ts";
import { addKeyRoutes } from "./routes/keys.ts";
import { addReplayRoutes } from "./routes/replays.ts";
import { addRuleRoutes } from "./routes/rules.ts";
import { addServiceRoutes } from "./routes/service.ts";
import { addSupabaseRoutes } from "./routes/supabase.ts";
import { addUserRoutes } from "./routes/users.ts";
import { addVersionRoutes } from "./routes/versions.ts";

export function createApi(): Api {
  const api: Api = new OpenAPIHono({ strict: false });
  api.openAPIRegistry.registerComponent("securitySchemes", "bearer", {
    type: "http",
    scheme: "bearer",
    description: "ADMIN_TOKEN, or an app's key with the scope that an operation's `x-access` names",
  });
  addServiceRoutes(api);
  addCallRoutes(api);
  addSupabaseRoutes(api);
  addAppRoutes(api);
  addVersionRoutes(api);
  addHandlerRoutes(api);
  addRuleRoutes(api);
  addEventRoutes(api);
  addDownloadRoute(api);
  addDecisionRoutes(api);
  addUserRoutes(api);
  addReplayRoutes(api);
  addKeyRoutes(api);

  api.notFound(async (c) => {
    if (/^\/v1(\/|$)/.test(c.req.path)) {
      const bearer = await identify(c.env, bearerToken(c.req.raw));
      if (!bearer.admin) await scopesOf(c.env, bearer);
    }
    throw new ServiceError("RouteNotFound", `There is no ${c.req.method} route at this path. See /openapi.json.`);
  });
  api.onError((error) => failureResponse(toFailure(error)));
  return api;
}
