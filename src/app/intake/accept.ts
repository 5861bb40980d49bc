import type { Accepted } from "../../model/calls/calls.ts";
import { FLAGS } from "../../model/delivery/stored-event.ts";
import { ServiceError } from "../../model/errors.ts";
import { byteLength } from "../../model/values/bytes.ts";
import type { Backlog, NewEvent } from "../delivery/backlog.ts";
import { refuseIfFull } from "../delivery/room.ts";
import type { AppInstance } from "../instance.ts";
import { countCall, countUntaken } from "../monitoring/type-use.ts";
import { type Reply, toRefusal } from "../reply.ts";
import { authorize } from "./authorize.ts";
import { hasDeclaredSecrets, sealDeclaredSecrets, withKeyedFingerprints } from "./declared-secrets.ts";
import { recall, remember } from "./idempotency.ts";
import type { IncomingCall, IncomingEvent } from "./incoming.ts";
import { address } from "./recipients.ts";

function toNewEvent({ integerSubjectId, ...event }: IncomingEvent, call: IncomingCall): NewEvent {
  const subjectId = integerSubjectId ?? event.subjectId;
  return {
    ...event,
    subjectId,
    context: call.context,
    sealed: event.sealed ?? call.sealed ?? null,
    actorId: call.actorId === subjectId ? null : call.actorId,
    flags: event.sealed === null ? 0 : FLAGS.secretPayload,
  };
}

/** What the events of a call share is stored with each of them. */
function storedBytes({ type, payload, context, sealed, orderingKey, subjectId, actorId }: NewEvent): number {
  const texts = [type, payload, context, sealed, orderingKey, subjectId, actorId];
  return texts.reduce((total, text) => total + byteLength(text ?? ""), 0);
}

/** Throws a refusal only before it has changed anything. */
function store(instance: AppInstance, backlog: Backlog, call: IncomingCall, now: number): Accepted {
  const { storage, config } = backlog;
  const earlier = call.idempotency && recall(storage, call.idempotency);
  if (earlier) return earlier;

  const { events, untaken, warnings } = address(config, call);
  const added = events.map(({ event, handlers }) => ({ event: toNewEvent(event, call), handlers }));
  const deliveries = added.reduce((total, { handlers }) => total + handlers.length, 0);
  const bytes = added.reduce((total, { event }) => total + storedBytes(event), 0);
  if (deliveries > 0) refuseIfFull(backlog, deliveries, bytes);

  for (const { type } of call.events) countCall(backlog.counts, "sent", type, now);
  for (const type of untaken) countUntaken(backlog.counts, type, now);
  const { sequence } = instance.state;
  const stored = added.map(({ event, handlers }) => backlog.add(sequence.next(), event, handlers, now));
  const answer: Accepted = { events: stored, duplicate: false, warnings };
  if (call.idempotency) remember(storage, call.idempotency, answer, now);
  return answer;
}

/** The one atomic accept: `seq`, the events, the idempotency record and the wake-up commit together. */
async function acceptCall(instance: AppInstance, call: IncomingCall): Promise<Accepted> {
  for (;;) {
    const { config } = instance.state;
    const declared = config.current;
    authorize(instance, call.keyHash);
    const ready = hasDeclaredSecrets(config, call) ? await sealDeclaredSecrets(instance.env, config, call) : call;
    // Sealing waits, and meanwhile more fields may have been declared secret.
    if (instance.state.config.current !== declared) continue;
    return instance.transact((backlog, now) => store(instance, backlog, ready, now));
  }
}

/** A repeat is still one if its secret fields were declared when it first came, and no longer are. */
async function recallKeyed(instance: AppInstance, { idempotency }: IncomingCall, error: unknown): Promise<Accepted> {
  if (!idempotency || !(error instanceof ServiceError) || error.reason !== "IdempotencyKeyReused") throw error;
  const keyed = await withKeyedFingerprints(instance.env, idempotency);
  const earlier = recall(instance.state.storage, keyed);
  if (earlier) return earlier;
  throw error;
}

/** A list, because a Worker of release 1 sends several calls at once. Each is accepted or refused by itself. */
export async function accept(instance: AppInstance, calls: IncomingCall[]): Promise<Reply<Accepted>[]> {
  await instance.nextTick();
  const replies = calls.map((call) =>
    acceptCall(instance, call)
      .catch((error: unknown) => recallKeyed(instance, call, error))
      .then((value) => ({ value }), toRefusal),
  );
  return Promise.all(replies);
}
