import { callApp } from "../app-client.ts";
import type { EventView } from "../model/admin/event-views.ts";
import { type Attempt, handlerIdOf, type StoredEvent } from "../model/delivery/stored-event.ts";
import { emailIn } from "../model/people/mentions.ts";
import { isoTime } from "../model/values/time.ts";
import type { Env } from "../platform/env.ts";
import { type AttemptOutcome, readLastAttempts } from "../store/people/last-attempts.ts";
import type { Segments } from "../store/segments.ts";
import { toEventView } from "./event-views.ts";

type Delivery = EventView["deliveries"][number];

function toLastAttempt(attempt: AttemptOutcome | Attempt | undefined): Delivery["last_attempt"] {
  if (!attempt) return null;
  const { startedAt, durationMs, statusCode, error } = attempt;
  return { started_at: isoTime(startedAt), duration_ms: durationMs, status_code: statusCode, error };
}

/** By `seq` and handler, the last attempts that are no delivery's receipt. */
async function lastAttempts(segments: Segments, events: readonly StoredEvent[]): Promise<Map<string, AttemptOutcome>> {
  const wanted = events.flatMap(({ seq, deliveries }) =>
    deliveries
      .filter(({ attempts, receipt }) => attempts > (receipt?.number ?? 0))
      .map(({ handler, attempts }) => ({ seq, handler: handlerIdOf(handler), number: attempts })),
  );
  const found = await Promise.all(
    [...segments.group(wanted)].map(([segment, part]) => readLastAttempts(segment, part)),
  );
  return new Map(found.flat().map((attempt) => [`${attempt.seq} ${attempt.handler}`, attempt]));
}

/** The views of a page's events, each with its person, its address and its deliveries' last attempts. */
export async function withDetails(
  { env, app, segments }: { env: Env; app: string; segments: Segments },
  events: readonly StoredEvent[],
  paused: readonly string[],
): Promise<EventView[]> {
  const names = [...new Set(events.flatMap(({ subjectId, actorId }) => subjectId ?? actorId ?? []))];
  const [attempts, described] = await Promise.all([
    lastAttempts(segments, events),
    // An object that still runs the release before has no index; the list is of use without it.
    names.length > 0 ? callApp(env, app, "describeNames", names).catch(() => []) : [],
  ]);
  const people = new Map(names.map((name, index) => [name, described[index]]));
  return events.map((event) => {
    const view = toEventView(event, paused);
    const deliveries = view.deliveries.map((delivery, index) => ({
      ...delivery,
      last_attempt: toLastAttempt(attempts.get(`${event.seq} ${delivery.handler}`) ?? event.deliveries[index]?.receipt),
    }));
    const known = people.get(event.subjectId ?? event.actorId ?? "");
    return { ...view, deliveries, person: known?.person ?? null, email: emailIn(view.payload) ?? known?.email ?? null };
  });
}
