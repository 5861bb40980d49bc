import * as z from "zod";
import { callApp } from "../../app-client.ts";
import { type EventDetailView, eventDetailView, eventListView, eventView } from "../../model/admin/event-views.ts";
import { checkFilter, type EventFilter, filterSchema } from "../../model/admin/list-filter.ts";
import { ServiceError } from "../../model/errors.ts";
import { eventNotFound, seqOfEventId } from "../../model/events/event-id.ts";
import { idSchema } from "../../model/values/validation.ts";
import type { Env } from "../../platform/env.ts";
import { findEvents } from "../../store/find-events.ts";
import type { People } from "../../store/match-events.ts";
import { readAttempts, readEvents } from "../../store/read-events.ts";
import { toSearch } from "../../store/search.ts";
import { Segments } from "../../store/segments.ts";
import { withDetails } from "../event-details.ts";
import { receiptsOf, toAttemptViews, toEventView } from "../event-views.ts";
import { fromCursor, pageFields, toCursor } from "../paging.ts";
import { type Api, addRoute, appParams } from "../route.ts";

const eventParams = appParams.extend({ id: z.string().toLowerCase() });
const oneHandler = z.strictObject({ handler: idSchema.optional() }).prefault({});

/** The object first, then D1: things move that way, so nothing is missed in between. */
async function readEvent(env: Env, app: string, id: string): Promise<EventDetailView> {
  const seq = seqOfEventId(id) ?? 0;
  const held = await callApp(env, app, "peekEvent", seq);
  const segment = new Segments(env, held.address).at(seq);
  const event = held.event ?? (await readEvents(segment, [seq]))[0];
  if (event?.id !== id) throw eventNotFound();
  const attempts = [...receiptsOf(event), ...held.attempts];
  const made = event.deliveries.reduce((total, delivery) => total + delivery.attempts, 0);
  if (attempts.length < made) attempts.push(...(await readAttempts(segment, seq)));
  return { ...toEventView(event, held.paused), attempts: toAttemptViews(attempts) };
}

export const listQuery = filterSchema.extend({
  order: z.enum(["asc", "desc"]).default("asc"),
  details: z
    .boolean()
    .default(false)
    .describe("Adds each event's `email` and `person`, and each delivery's `last_attempt`"),
  ...pageFields,
});

/** For some minutes after a deploy an app's object may run release 1, which cannot say who is meant. */
function peopleWithoutIndex({ user_id, person, email }: EventFilter): People | undefined {
  if (person === undefined && email === undefined) {
    return user_id === undefined ? undefined : { subjects: [user_id], actors: [user_id] };
  }
  throw new ServiceError("TemporarilyUnavailable", "The app is still being upgraded. Try again in a few minutes.");
}

export async function listEvents(
  env: Env,
  app: string,
  { order, details, limit, cursor, ...filter }: z.output<typeof listQuery>,
): Promise<z.output<typeof eventListView>> {
  checkFilter(filter, "status");
  const position = fromCursor(order, cursor);
  const { address, paused, people = peopleWithoutIndex(filter) } = await callApp(env, app, "prepareListing", filter);
  const search = toSearch(filter, paused, people);
  if (!search) return { events: [], next_cursor: null };
  const descending = order === "desc";
  if (position && descending) search.last = Number(position);
  else if (position) search.first = Math.max(search.first ?? 0, Number(position));
  const segments = new Segments(env, address);
  const { events, next } = await findEvents(segments, { ...search, descending, limit });
  return {
    events: details
      ? await withDetails({ env, app, segments }, events, paused)
      : events.map((event) => toEventView(event, paused)),
    next_cursor: toCursor(order, next),
  };
}

export function addEventRoutes(api: Api): void {
  addRoute(api, {
    operationId: "listEvents",
    method: "get",
    path: "/v1/apps/{app}/events",
    summary: "List stored events by `seq`; follow `next_cursor` until it is null",
    access: "read",
    params: appParams,
    query: listQuery,
    answer: eventListView,
    handle: ({ env, params, query }) => listEvents(env, params.app, query),
  });

  addRoute(api, {
    operationId: "getEvent",
    method: "get",
    path: "/v1/apps/{app}/events/{id}",
    summary: "Read an event with its attempts",
    access: "read",
    params: eventParams,
    answer: eventDetailView,
    handle: ({ env, params }) => readEvent(env, params.app, params.id),
  });

  addRoute(api, {
    operationId: "redeliverEvent",
    method: "post",
    path: "/v1/apps/{app}/events/{id}/redeliver",
    summary: "Make one attempt now for each enabled recipient, or for one",
    access: "manage",
    params: eventParams,
    body: oneHandler,
    status: 202,
    answer: z.object({ id: z.uuid(), handlers: z.array(z.string()) }),
    handle: async ({ env, params: { app, id }, body }) => ({
      id,
      handlers: await callApp(env, app, "redeliver", id, body.handler),
    }),
  });

  addRoute(api, {
    operationId: "cancelEvent",
    method: "post",
    path: "/v1/apps/{app}/events/{id}/cancel",
    summary: "Cancel an event's open deliveries, or the one to a handler",
    access: "manage",
    params: eventParams,
    body: oneHandler,
    answer: eventView.extend({ cancelled: z.array(z.string()) }),
    async handle({ env, params, body }) {
      const { event, paused, handlers } = await callApp(env, params.app, "cancelEvent", params.id, body.handler);
      return { ...toEventView(event, paused), cancelled: handlers };
    },
  });
}
