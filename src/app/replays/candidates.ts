/** Decides which deliveries of an event a replay opens. */

import type { EventFilter } from "../../model/admin/list-filter.ts";
import { reopen } from "../../model/delivery/retry-rules.ts";
import { type Delivery, handlerIdOf, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { hasSecretPayload } from "../../model/events/secret-fields.ts";
import type { People } from "../../model/people/names.ts";
import type { EventPage } from "../../store/find-events.ts";
import { toSearch } from "../../store/search.ts";
import type { ArchiveSession } from "../archive/index.ts";
import { whyUnsendable } from "../delivery/index.ts";
import type { HeldEvents } from "../events/index.ts";
import type { Configuration } from "../settings/index.ts";
import type { ReplayChoice } from "./replay-records.ts";

export interface CandidateNeeds {
  config: Configuration;
  held: HeldEvents;
  /** Works out whom a filter asks for. */
  peopleOf(filter: EventFilter): People | undefined;
}

/** An event of D1 in its latest state. Only one that the object holds can have a delivery under way. */
export type Candidate = StoredEvent & { isHeld: boolean };

/** A page of the events in D1 that match a filter, within inclusive bounds on `seq`. */
export async function findMatching(
  session: ArchiveSession,
  { config, peopleOf }: CandidateNeeds,
  filter: EventFilter,
  range: { first: number; last: number; limit: number },
): Promise<EventPage> {
  const search = toSearch(filter, config.pausedKeys, peopleOf(filter));
  if (!search) return { events: [], next: null };
  return session.findEvents({ ...search, ...range, first: Math.max(search.first ?? 0, range.first) });
}

export function toCandidates({ held }: CandidateNeeds, archived: readonly StoredEvent[]): Candidate[] {
  const latest = new Map(held.read(archived.map(({ seq }) => seq)).map((event) => [event.seq, event]));
  return archived.map((event) => ({ ...(latest.get(event.seq) ?? event), isHeld: latest.has(event.seq) }));
}

export function deliveriesToOpen(
  { config }: CandidateNeeds,
  replay: ReplayChoice & { number: number },
  event: Candidate,
  now: number,
): Delivery[] {
  if (whyUnsendable(config, event, now) || (replay.skipSecrets && hasSecretPayload(event))) return [];
  const undelivered = event.deliveries.filter(({ status }) => status !== "delivered").map(({ handler }) => handler);

  return (replay.handler === undefined ? undelivered : [replay.handler]).flatMap((key) => {
    const handler = config.handler(key);
    if (!handler || !config.mayReceive(handler, event) || !config.passesFilter(handler, event)) return [];
    const earlier = event.deliveries.find((delivery) => handlerIdOf(delivery.handler) === handler.id);
    const own = earlier?.handler === key ? earlier : undefined;
    if (own?.status === "pending" && event.isHeld) return [];
    if (own?.status === "cancelled" && replay.skipCancelled) return [];
    return (own?.cancelledInReplay ?? -1) >= replay.number ? [] : [reopen(key, earlier, now)];
  });
}
