import pLimit from "p-limit";
import * as z from "zod";
import { callApp } from "../../app-client.ts";
import {
  emailSchema,
  erasureView,
  givenIdSchema,
  type UserView,
  userListView,
  userView,
} from "../../model/admin/people-views.ts";
import { REQUESTS_PER_INVOCATION } from "../../model/limits.ts";
import { foldAddress, isAddress, pastedAddress } from "../../model/people/addresses.ts";
import type { Env } from "../../platform/env.ts";
import { countRowsOf } from "../../store/people/matching.ts";
import { Segments } from "../../store/segments.ts";
import { type Api, addRoute, appParams } from "../route.ts";

const userRoute = { path: "/v1/apps/{app}/users/{user_id}", params: appParams.extend({ user_id: givenIdSchema }) };

async function readUser(env: Env, app: string, userId: string): Promise<UserView> {
  const { address, person, erasure, rules } = await callApp(env, app, "findPerson", userId);
  const counts = await pLimit(REQUESTS_PER_INVOCATION).map(new Segments(env, address).all, (segment) =>
    countRowsOf(segment, person),
  );
  const total = (kind: "events" | "decisions"): number => counts.reduce((sum, count) => sum + count[kind], 0);
  return { events: total("events"), decisions: total("decisions"), erasure, ...(rules?.length && { rules }) };
}

async function userIdsWith(env: Env, app: string, email: string): Promise<string[]> {
  const known = await callApp(env, app, "findUsers", email);
  if (known.length > 0 || !isAddress(email)) return known;
  const address = foldAddress(pastedAddress(email));
  const { events, decisions } = await readUser(env, app, address);
  return events + decisions > 0 ? [address] : [];
}

export function addUserRoutes(api: Api): void {
  addRoute(api, {
    operationId: "findUsers",
    method: "get",
    path: "/v1/apps/{app}/users",
    summary: "Find the users who have had an address. Someone who never became a user has the address as their id",
    access: "read",
    params: appParams,
    query: z.strictObject({ email: emailSchema }),
    answer: userListView,
    handle: async ({ env, params, query }) => ({
      users: (await userIdsWith(env, params.app, query.email)).map((user_id) => ({ user_id })),
    }),
  });

  addRoute(api, {
    operationId: "getUser",
    method: "get",
    ...userRoute,
    summary: "Count what is stored about a person, and read how their erasure stands",
    access: "read",
    answer: userView,
    handle: ({ env, params }) => readUser(env, params.app, params.user_id),
  });

  addRoute(api, {
    operationId: "eraseUser",
    method: "delete",
    ...userRoute,
    summary:
      "Erase a person from events, answers, decisions and the address search, in the background. An id that is the address or identity of a user is refused with 400, which names the user",
    access: "manage",
    status: 202,
    answer: erasureView,
    async handle({ env, params }) {
      const rules = await callApp(env, params.app, "eraseUser", params.user_id);
      return { erasure: "running" as const, ...(rules?.length && { rules }) };
    },
  });
}
