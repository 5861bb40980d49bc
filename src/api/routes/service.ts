import * as z from "zod";
import { ServiceError } from "../../model/errors.ts";
import { anyObject } from "../../model/events/payloads.ts";
import { VERSION } from "../../wire/request.ts";
import { checkHealth } from "../health.ts";
import { type Api, addRoute } from "../route.ts";

export function addServiceRoutes(api: Api): void {
  addRoute(api, {
    operationId: "getHealth",
    method: "get",
    path: "/health",
    summary: "Check secrets, migrations and stores; 503 names what is missing",
    access: "public",
    answer: z.object({ status: z.literal("ok"), warnings: z.array(z.string()) }),
    async handle({ env }) {
      const { problems, warnings } = await checkHealth(env);
      if (problems.length > 0) throw new ServiceError("Unhealthy", problems.join(" "), { problems, warnings });
      return { status: "ok" as const, warnings };
    },
  });

  addRoute(api, {
    operationId: "acceptDelivery",
    method: "post",
    path: "/health",
    summary: "Accept any request, and read nothing of it: the handler that `authhooks check` delivers to",
    access: "public",
    handle: async () => {},
  });

  let document: object | undefined;
  addRoute(api, {
    operationId: "getOpenApi",
    method: "get",
    path: "/openapi.json",
    summary: "This document",
    access: "public",
    answer: anyObject,
    async handle() {
      document ??= api.getOpenAPI31Document({ openapi: "3.1.0", info: { title: "authhooks", version: VERSION } });
      return { ...document };
    },
  });
}
