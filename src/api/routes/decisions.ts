import * as z from "zod";
import { callApp } from "../../app-client.ts";
import { decisionDetailView, decisionFilterSchema, decisionListView } from "../../model/admin/decision-views.ts";
import { checkOnePerson } from "../../model/admin/list-filter.ts";
import { ServiceError } from "../../model/errors.ts";
import { seqOfEventId } from "../../model/events/event-id.ts";
import { changesAddress, type Decision, toDecisionView } from "../../model/people/decision.ts";
import { parseTimeMs } from "../../model/values/time.ts";
import type { Env } from "../../platform/env.ts";
import { MAX_SEQ } from "../../store/keys.ts";
import { readDecisions } from "../../store/people/decisions.ts";
import { findDecisions } from "../../store/people/find-decisions.ts";
import { Segments } from "../../store/segments.ts";
import { fromCursor, pageFields, toCursor } from "../paging.ts";
import { type Api, addRoute, appParams } from "../route.ts";

async function newEmailOf(
  env: Env,
  app: string,
  { type, seq, email, subjectId }: Decision,
): Promise<string | undefined> {
  if (!changesAddress(type)) return undefined;
  // An object that still runs release 0.2.0 lacks the operation.
  return callApp(env, app, "readNewAddress", { seq, email, subjectId }).catch(() => undefined);
}

export function addDecisionRoutes(api: Api): void {
  addRoute(api, {
    operationId: "listDecisions",
    method: "get",
    path: "/v1/apps/{app}/decisions",
    summary: "List what BEFORE handlers decided, newest first; follow `next_cursor` until it is null",
    access: "read",
    params: appParams,
    query: decisionFilterSchema.extend(pageFields),
    answer: decisionListView,
    async handle({ env, params, query: { user_id, person, email, since, until, cursor, ...rest } }) {
      const who = { user_id, person, email };
      checkOnePerson(who);
      const last = Number(fromCursor("decisions", cursor) ?? MAX_SEQ);
      const { address, people, unrecorded } = await callApp(env, params.app, "prepareDecisions", who);
      const [sinceMs, untilMs] = [since, until].map((time) => (time === undefined ? time : parseTimeMs(time)));
      const search = { ...rest, people, sinceMs, untilMs, last };
      const { decisions, next } = await findDecisions(new Segments(env, address), search);
      return { decisions: decisions.map(toDecisionView), next_cursor: toCursor("decisions", next), unrecorded };
    },
  });

  addRoute(api, {
    operationId: "getDecision",
    method: "get",
    path: "/v1/apps/{app}/decisions/{id}",
    summary: "Read a decision by the id of its BEFORE event",
    access: "read",
    params: appParams.extend({ id: z.string().toLowerCase() }),
    answer: decisionDetailView,
    async handle({ env, params: { app, id } }) {
      const seq = seqOfEventId(id) ?? 0;
      const held = await callApp(env, app, "peekDecision", seq);
      const decision = held.decision ?? (await readDecisions(new Segments(env, held.address).at(seq), [seq]))[0];
      if (decision?.id === id) return { ...toDecisionView(decision), new_email: await newEmailOf(env, app, decision) };
      const message = "The app has no decision with this id. Its setting before.log says which are kept.";
      throw new ServiceError("DecisionNotFound", message);
    },
  });
}
