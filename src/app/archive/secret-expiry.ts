/**
 * Wipes what is sealed in events, `secret_ttl_seconds` after their acceptance. The object and each database have a
 * walk of their own, so that none waits for another. An event without secrets starts no walk.
 */
import { FLAGS, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { hasSecretPayload, withRequestBody } from "../../model/events/secret-fields.ts";
import { type JsonObject, parseJson, stringifyJson } from "../../model/json/json.ts";
import { findEvents } from "../../store/find-events.ts";
import { writeWiped } from "../../store/write-secrets.ts";
import type { Backlog } from "../delivery/backlog.ts";
import { SECRETS_EXPIRED } from "../delivery/review.ts";
import type { AppInstance } from "../instance.ts";
import { heldSealedFrom, type SealedFrom } from "./held-secrets.ts";
import { archivesOf, editSegment, type Part, type PlacedSegment } from "./placement.ts";

const STEP_EVENTS = 100;
const STEP_HELD_EVENTS = 1000;
/** The alarm rings on this grid, so that a stream of secrets does not ring it for each. */
const GRID_MS = 5000;

function expiresAt({ state }: AppInstance, from: Pick<SealedFrom, "acceptedAt"> | undefined): number {
  const seconds = state.config.current.settings.secret_ttl_seconds;
  return from && seconds !== null ? from.acceptedAt + seconds * 1000 : Number.POSITIVE_INFINITY;
}

/** When a walk next has something to wipe; infinity if never. */
export function nextWipeAt(instance: AppInstance, from: SealedFrom | undefined): number {
  const time = expiresAt(instance, from);
  return time <= Date.now() ? time : Math.ceil(time / GRID_MS) * GRID_MS;
}

/** Has the segment's walk start no later than at this event. */
export function includeInWipe(instance: AppInstance, id: number, { seq, acceptedAt }: SealedFrom): void {
  if (instance.state.config.current.settings.secret_ttl_seconds === null) return;
  editSegment(instance, id, (segment) => {
    if (!segment.sealedFrom || seq < segment.sealedFrom.seq) segment.sealedFrom = { seq, acceptedAt };
  });
}

/** Call before these events are written: the write may land though its answer is lost. */
export function noteSealedIn(instance: AppInstance, { id }: PlacedSegment, events: readonly StoredEvent[]): void {
  const first = events.find(({ sealed }) => sealed !== null);
  if (first) includeInWipe(instance, id, first);
}

/** The request body's placeholder goes too, or handlers would be sent it. */
function withoutSealed({ flags, context }: StoredEvent): Pick<StoredEvent, "sealed" | "flags" | "context"> {
  const bare = stringifyJson(withRequestBody(parseJson(context) as JsonObject, undefined));
  return { sealed: null, flags: flags | FLAGS.secretsWiped, context: bare };
}

function wipeHeld(backlog: Backlog, seq: number, now: number): void {
  const event = backlog.held.find(seq);
  if (!event || event.sealed === null) return;
  backlog.held.rewrite(seq, withoutSealed(event));
  if (hasSecretPayload(event)) backlog.endDeliveries(seq, "failed", SECRETS_EXPIRED, now);
}

/** One bounded step in the object. It needs neither D1 nor `archiveLock`. */
export function wipeHeldStep(instance: AppInstance): void {
  instance.transact((backlog, now) => {
    const walk = heldSealedFrom(backlog.storage);
    const due: number[] = [];
    let seen = 0;
    let next: SealedFrom | undefined;
    for (const { seq, acceptedAt, hasSecrets } of backlog.held.statesAfter((walk.get("held")?.seq ?? 0) - 1)) {
      const isYoung = expiresAt(instance, { acceptedAt }) > now;
      if ((hasSecrets && isYoung) || due.length === STEP_EVENTS || ++seen > STEP_HELD_EVENTS) {
        next = { seq, acceptedAt };
        break;
      }
      if (hasSecrets) due.push(seq);
    }
    for (const seq of due) wipeHeld(backlog, seq, now);
    if (next) walk.set("held", next);
    else walk.delete("held");
  });
}

/** One bounded step in a database. Call with `archiveLock` held. */
export async function wipeArchivedStep(instance: AppInstance, { segment, archive }: Part): Promise<void> {
  const first = Math.max(segment.sealedFrom?.seq ?? 0, archive.first);
  const search = { hasSecrets: true, first, last: archive.last, limit: STEP_EVENTS } as const;
  const { events, next } = await findEvents(archivesOf(instance), search);
  const due = events.filter((event) => expiresAt(instance, event) <= Date.now());
  // A redelivery or a replay can have taken one back into the object after the object's own walk had passed it.
  instance.transact((backlog, now) => {
    for (const seq of backlog.held.states(due.map(({ seq }) => seq)).keys()) wipeHeld(backlog, seq, now);
  });
  await writeWiped(
    archive,
    due.map((event) => ({ ...event, ...withoutSealed(event) })),
  );
  const young = events[due.length];
  editSegment(instance, segment.id, (stored) => {
    if (young) stored.sealedFrom = { seq: young.seq, acceptedAt: young.acceptedAt };
    else stored.sealedFrom = next === null ? undefined : { seq: next, acceptedAt: events.at(-1)?.acceptedAt ?? 0 };
  });
}
