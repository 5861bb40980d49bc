/** Erases a person from one page of their events. */

import { giveUpMs } from "../../model/delivery/retry-rules.ts";
import { isOwed, type StoredEvent } from "../../model/delivery/stored-event.ts";
import type { EventSecrets } from "../../model/events/secret-fields.ts";
import { type ErasedEvent, emptied, isAbout, withoutActor, withoutAnswers } from "../../model/people/erase.ts";
import type { People } from "../../model/people/names.ts";
import { openVault } from "../../platform/vault.ts";
import type { Tx } from "../core/index.ts";
import type { DeliveryNeeds } from "../delivery/index.ts";

const ERASURE_CAUSE = "its person was erased";

export type EraseEventsNeeds = DeliveryNeeds<
  "env" | "storage" | "config" | "held" | "unarchived" | "states" | "backlog"
>;

interface AwaitedEvent {
  seq: number;
  /** When it stops being waited for; absent once that has passed. */
  deadline?: number;
}

/** The request's body is the actor's. A value that no key opens any more is of use to nobody, and stays. */
async function withoutRequestBody({ env, config }: EraseEventsNeeds, sealed: string | null): Promise<string | null> {
  if (sealed === null) return null;
  const { id } = config.current;
  const vault = await openVault(env);
  const secrets = await vault.open<EventSecrets>(id, sealed).catch(() => undefined);
  if (secrets?.requestBody === undefined) return sealed;
  return Object.keys(secrets.fields).length === 0 ? null : vault.seal(id, { ...secrets, requestBody: undefined });
}

async function withoutPerson(needs: EraseEventsNeeds, person: People, stored: StoredEvent): Promise<ErasedEvent> {
  if (isAbout(person, stored)) return emptied(stored);
  const { event, traces } = withoutActor(person, stored);
  return { event: { ...event, sealed: await withoutRequestBody(needs, event.sealed) }, traces };
}

/** Someone else's event goes on to its handlers without the person. */
function rewriteHeld(tx: Tx, { held, backlog }: EraseEventsNeeds, { event, traces }: ErasedEvent): StoredEvent {
  const { seq, payload, context, sealed, subjectId, actorId, orderingKey } = event;
  const own = held.find(seq) as StoredEvent;
  // Secrets expire in the object before they do in D1, and must not come back.
  const content = { payload, context, sealed: own.sealed && sealed };
  held.rewrite(tx, seq, { ...content, subjectId, actorId, orderingKey, flags: own.flags | event.flags });
  const answered = own.deliveries.filter(({ receipt }) => receipt !== undefined);
  backlog.change(tx, own, withoutAnswers(answered, traces));
  return held.find(seq) as StoredEvent;
}

/**
 * An event of theirs is emptied only after the object has released it: until then a request with it may be in flight,
 * and its ordering key is in the schedule. The object cannot release an event that D1 has no room for, so such an
 * event is emptied in the object once it is finished. Gives the events that are left for later, and those for D1.
 */
export async function eraseEvents(
  needs: EraseEventsNeeds,
  person: People,
  events: readonly StoredEvent[],
  requestedAt: number,
): Promise<{ awaited: AwaitedEvent[]; rewritten: (ErasedEvent & { seq: number })[] }> {
  const { storage, config, held, unarchived, states, backlog } = needs;
  const results = await Promise.all(events.map((event) => withoutPerson(needs, person, event)));
  const awaited: AwaitedEvent[] = [];
  const rewritten: (ErasedEvent & { seq: number })[] = [];

  storage.write((tx) => {
    const patienceMs = giveUpMs(config.current.settings.retry);
    const heldEvents = held.states(events.map(({ seq }) => seq));
    const { archivedSeq } = unarchived;
    const leased = states.leasedSeqs();
    for (const [position, { event, traces }] of results.entries()) {
      const { seq, acceptedAt, revision } = event;
      const own = heldEvents.get(seq);
      const deadline = Math.max(requestedAt, acceptedAt) + patienceMs;
      const isInUse = own && (seq <= archivedSeq || leased.has(seq) || own.deliveries.some(isOwed));
      if (isInUse && tx.now < deadline) awaited.push({ seq, deadline });
      else if (isInUse && isAbout(person, events[position] as StoredEvent)) {
        backlog.endDeliveries(tx, seq, "cancelled", ERASURE_CAUSE);
        awaited.push({ seq });
      } else {
        unarchived.eraseAnswers(tx, seq);
        // A later revision, so that a write to D1 that was given up on cannot land after this one.
        const last = own ? rewriteHeld(tx, needs, { event, traces }) : { ...event, revision: revision + 1 };
        if (seq <= archivedSeq) rewritten.push({ seq, event: last, traces });
      }
    }
  });
  return { awaited, rewritten };
}
