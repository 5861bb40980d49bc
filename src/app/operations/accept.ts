/** `after()`: stores the events of an auth service's call. */
import type { Accepted } from "../../model/calls/calls.ts";
import { FLAGS } from "../../model/delivery/stored-event.ts";
import { ServiceError } from "../../model/errors.ts";
import { byteLength } from "../../model/values/bytes.ts";
import type { IncomingCall, IncomingEvent } from "../../protocol/after.ts";
import { type Reply, toRefusal } from "../../protocol/reply.ts";
import type { Tx } from "../core/index.ts";
import { countCall, countUntaken, type NewEvent, publish, refuseIfFull } from "../delivery/index.ts";
import { findRecipients, hasDeclaredSecrets, sealDeclaredSecrets, withKeyedFingerprints } from "../events/index.ts";
import type { Needs } from "./needs.ts";

type AcceptNeeds = Needs<
  | "env"
  | "storage"
  | "use"
  | "config"
  | "keys"
  | "sequence"
  | "held"
  | "unarchived"
  | "idempotency"
  | "schedule"
  | "states"
  | "dispatcher"
  | "counts"
  | "secretExpiry"
>;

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

/** The one atomic accept: `seq`, the events, the idempotency record and the wake-up commit together. */
function storeCall(tx: Tx, needs: AcceptNeeds, call: IncomingCall): Accepted {
  const { config, idempotency, counts, secretExpiry } = needs;
  const earlier = call.idempotency && idempotency.recall(call.idempotency);
  if (earlier) return earlier;

  const { events, untaken, warnings } = findRecipients(config, call);
  const added = events.map(({ event, handlers }) => ({ event: toNewEvent(event, call), handlers }));
  const deliveries = added.reduce((total, { handlers }) => total + handlers.length, 0);
  const bytes = added.reduce((total, { event }) => total + storedBytes(event), 0);
  if (deliveries > 0) refuseIfFull(needs, deliveries, bytes);

  for (const { type } of call.events) countCall(counts, "sent", type, tx.now);
  for (const type of untaken) countUntaken(tx, counts, type);
  const stored = added.map(({ event, handlers }) => publish(tx, needs, event, handlers));
  for (const event of stored) if (event.sealed !== null) secretExpiry.track(tx, event);

  const answer: Accepted = {
    events: stored.map(({ id, seq, type }) => ({ id, seq, type })),
    duplicate: false,
    warnings,
  };
  if (call.idempotency) idempotency.remember(tx, call.idempotency, answer);
  return answer;
}

async function acceptCall(needs: AcceptNeeds, call: IncomingCall): Promise<Accepted> {
  const { env, storage, config, keys } = needs;
  for (;;) {
    const declared = config.current;
    keys.requirePublisher(call.keyHash);
    const ready = hasDeclaredSecrets(config, call) ? await sealDeclaredSecrets(env, config, call) : call;
    // Sealing waits, and meanwhile more fields may have been declared secret.
    if (config.current === declared) return storage.write((tx) => storeCall(tx, needs, ready));
  }
}

/** A call is still a repeat if its secret fields were declared when it first came, and no longer are. */
async function recallKeyed({ env, idempotency }: AcceptNeeds, call: IncomingCall, error: unknown): Promise<Accepted> {
  if (!call.idempotency || !(error instanceof ServiceError) || error.reason !== "IdempotencyKeyReused") throw error;
  const earlier = idempotency.recall(await withKeyedFingerprints(env, call.idempotency));
  if (earlier) return earlier;
  throw error;
}

/** Takes a list, because a Worker of release 1 sends several calls at once. Each is accepted or refused by itself. */
export function accept(needs: AcceptNeeds, calls: IncomingCall[]): Promise<Reply<Accepted>[]> {
  const replies = calls.map((call) =>
    acceptCall(needs, call)
      .catch((error: unknown) => recallKeyed(needs, call, error))
      .then((value) => ({ value }), toRefusal),
  );
  return Promise.all(replies);
}
