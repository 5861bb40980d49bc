import type { EventView } from "../model/admin/event-views.ts";
import { type Attempt, handlerIdOf, type StoredEvent } from "../model/delivery/stored-event.ts";
import { emailIn } from "../model/people/mentions.ts";
import { isoTime } from "../model/values/time.ts";
import type { Archive } from "../store/keys.ts";
import { readLastAttempts } from "../store/people/last-attempts.ts";
import { toEventView } from "./event-views.ts";

type Delivery = EventView["deliveries"][number];

function toLastAttempt(attempt: Omit<Attempt, "responseBody" | "trigger"> | undefined): Delivery["last_attempt"] {
  if (!attempt) return null;
  const { startedAt, durationMs, statusCode, error } = attempt;
  return { started_at: isoTime(startedAt), duration_ms: durationMs, status_code: statusCode, error };
}

/** The views of one database's events, each with its address and its deliveries' last attempts. */
export async function withDetails(
  archive: Archive,
  events: readonly StoredEvent[],
  paused: readonly string[],
): Promise<EventView[]> {
  const wanted = events.flatMap(({ seq, deliveries }) =>
    deliveries
      .filter(({ attempts, receipt }) => attempts > (receipt?.number ?? 0))
      .map(({ handler, attempts }) => ({ seq, handler: handlerIdOf(handler), number: attempts })),
  );
  const stored = await readLastAttempts(archive, wanted);
  const last = new Map(stored.map((attempt) => [`${attempt.seq} ${attempt.handler}`, attempt]));
  return events.map((event) => {
    const view = toEventView(event, paused);
    const deliveries = view.deliveries.map((delivery, index) => ({
      ...delivery,
      last_attempt: toLastAttempt(last.get(`${event.seq} ${delivery.handler}`) ?? event.deliveries[index]?.receipt),
    }));
    return { ...view, deliveries, email: emailIn(view.payload) };
  });
}
