import * as z from "zod";
import { callApp, repeatable } from "../../app/client.ts";
import { QUEUES } from "../../app/delivery/tickets.ts";
import { ServiceError } from "../../model/errors.ts";
import { anyObject } from "../../model/events/payloads.ts";
import { databaseNames, type Env } from "../../platform/env.ts";
import { describeError } from "../../platform/log.ts";
import { openVault } from "../../platform/vault.ts";
import { inspectDatabase } from "../../store/inspect.ts";
import { VERSION } from "../../wire/request.ts";
import { type Api, addRoute } from "../route.ts";

/** No app can have this id. */
const PROBE_OBJECT = "_health";

async function checkHealth(env: Env): Promise<{ problems: string[]; warnings: string[] }> {
  const problems: string[] = [];
  const warnings: string[] = [];
  if (!env.ADMIN_TOKEN?.trim()) problems.push("The secret ADMIN_TOKEN is not set.");
  await openVault(env).catch((error: unknown) => problems.push(`${describeError(error)}.`));
  for (const queue of Object.values(QUEUES)) if (!env[queue]) problems.push(`The queue binding ${queue} is missing.`);
  await repeatable(() => callApp(env, PROBE_OBJECT, "ping")).catch(() => {
    problems.push("The Durable Object binding APPS is missing or does not answer.");
  });
  for (const name of databaseNames(env)) {
    const condition = await inspectDatabase(env, name);
    if ("problem" in condition) problems.push(condition.problem);
    else if (condition.nearlyFull) {
      const used = `The database ${name} holds ${(condition.bytes / 1e9).toFixed(1)} GB of its 10 GB.`;
      warnings.push(`${used} Shorten retention_days, or put new apps in another database.`);
    }
  }
  return { problems, warnings };
}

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
