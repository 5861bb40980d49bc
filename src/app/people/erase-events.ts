/** Erases a person from one page of their events. Call with `archiveLock` held. */
import { giveUpMs } from "../../model/delivery/retry-rules.ts";
import { isOwed, type StoredEvent } from "../../model/delivery/stored-event.ts";
import type { EventSecrets } from "../../model/events/secret-fields.ts";
import { type ErasedEvent, emptied, isAbout, withoutActor, withoutAnswers } from "../../model/people/erase.ts";
import type { People } from "../../model/people/names.ts";
import { openVault } from "../../platform/vault.ts";
import type { Backlog } from "../delivery/backlog.ts";
import type { AppInstance } from "../instance.ts";

const ERASURE_CAUSE = "its person was erased";

export interface AwaitedEvent {
  seq: number;
  /** When it stops being waited for; absent once that has passed. */
  deadline?: number;
}

/** The request's body is the actor's. A value that no key opens any more is of use to nobody, and stays. */
async function withoutRequestBody(instance: AppInstance, sealed: string | null): Promise<string | null> {
  if (sealed === null) return null;
  const { id } = instance.state.config.current;
  const vault = await openVault(instance.env);
  const secrets = await vault.open<EventSecrets>(id, sealed).catch(() => undefined);
  if (secrets?.requestBody === undefined) return sealed;
  return Object.keys(secrets.fields).length === 0 ? null : vault.seal(id, { ...secrets, requestBody: undefined });
}

async function withoutPerson(instance: AppInstance, person: People, stored: StoredEvent): Promise<ErasedEvent> {
  if (isAbout(person, stored)) return emptied(stored);
  const { event, traces } = withoutActor(person, stored);
  return { event: { ...event, sealed: await withoutRequestBody(instance, event.sealed) }, traces };
}

/** Someone else's event goes on to its handlers without them. */
function rewriteHeld(backlog: Backlog, { event, traces }: ErasedEvent, now: number): StoredEvent {
  const { seq, payload, context, sealed, subjectId, actorId, orderingKey } = event;
  const held = backlog.held.find(seq) as StoredEvent;
  // Secrets expire in the object before they do in D1, and must not come back.
  const content = { payload, context, sealed: held.sealed && sealed };
  backlog.held.rewrite(seq, { ...content, subjectId, actorId, orderingKey, flags: held.flags | event.flags });
  const answered = held.deliveries.filter(({ receipt }) => receipt !== undefined);
  backlog.change(held, withoutAnswers(answered, traces), now);
  return backlog.held.find(seq) as StoredEvent;
}

/**
 * An event of theirs is emptied only after the object has let it go: until then a request with it may be in flight,
 * and its ordering key is in the schedule. The object cannot let go of an event that D1 has no room for, so such an
 * event is emptied in the object once it is finished. Gives the events that are left for later, and those for D1.
 */
export async function eraseEvents(
  instance: AppInstance,
  person: People,
  events: readonly StoredEvent[],
  requestedAt: number,
): Promise<{ awaited: AwaitedEvent[]; rewritten: (ErasedEvent & { seq: number })[] }> {
  const results = await Promise.all(events.map((event) => withoutPerson(instance, person, event)));
  const awaited: AwaitedEvent[] = [];
  const rewritten: (ErasedEvent & { seq: number })[] = [];
  instance.transact((backlog, now) => {
    const patienceMs = giveUpMs(backlog.config.current.settings.retry);
    const heldEvents = backlog.held.states(events.map(({ seq }) => seq));
    const { archivedSeq } = backlog.unarchived;
    const leased = backlog.leasedSeqs();
    for (const [index, { event, traces }] of results.entries()) {
      const { seq, acceptedAt, revision } = event;
      const held = heldEvents.get(seq);
      const deadline = Math.max(requestedAt, acceptedAt) + patienceMs;
      const isInUse = held && (seq <= archivedSeq || leased.has(seq) || held.deliveries.some(isOwed));
      if (isInUse && now < deadline) awaited.push({ seq, deadline });
      else if (isInUse && isAbout(person, events[index] as StoredEvent)) {
        backlog.endDeliveries(seq, "cancelled", ERASURE_CAUSE, now);
        awaited.push({ seq });
      } else {
        backlog.unarchived.eraseAnswers(seq);
        // A later revision, so that a write to D1 that was given up on cannot land after this one.
        const last = held ? rewriteHeld(backlog, { event, traces }, now) : { ...event, revision: revision + 1 };
        if (seq <= archivedSeq) rewritten.push({ seq, event: last, traces });
      }
    }
  });
  return { awaited, rewritten };
}
