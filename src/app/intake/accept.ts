import type { Accepted } from "../../model/calls/calls.ts";
import type { Backlog } from "../delivery/backlog.ts";
import { refuseIfFull } from "../delivery/room.ts";
import type { AppInstance } from "../instance.ts";
import { type Reply, toRefusal } from "../reply.ts";
import { authorize } from "./authorize.ts";
import { recall, remember } from "./idempotency.ts";
import type { IncomingCall } from "./incoming.ts";
import { withUserSyncs } from "./user-sync.ts";

/** Throws a refusal only before it has changed anything. */
function acceptCall(instance: AppInstance, backlog: Backlog, call: IncomingCall, now: number): Accepted {
  authorize(instance, call.keyHash);
  const { storage, config } = backlog;
  const earlier = call.idempotency && recall(storage, call.idempotency);
  if (earlier) return earlier;

  const syncing = config.subscribers(config.type("user_sync", "type")).length > 0;
  const { events, warnings } = syncing ? withUserSyncs(call.events) : { events: call.events, warnings: [] };
  const recipients = events.map(({ type }, index) => config.subscribers(config.type(type, `events[${index}].type`)));
  const count = recipients.reduce((total, handlers) => total + handlers.length, 0);
  if (count > 0) refuseIfFull(backlog, count, call.context.length * events.length);

  const answer: Accepted = { events: [], duplicate: false, warnings };
  for (const [index, incoming] of events.entries()) {
    const handlers = recipients[index] ?? [];
    if (handlers.length === 0) continue;
    const actorId = call.actorId === incoming.subjectId ? null : call.actorId;
    const sealed = incoming.sealed ?? call.sealed ?? null;
    const event = { ...incoming, sealed, actorId, context: call.context, flags: 0 };
    answer.events.push(backlog.add(instance.state.sequence.next(), event, handlers, now));
  }
  if (call.idempotency) remember(storage, call.idempotency, answer, now);
  return answer;
}

/** The one atomic accept: `seq`, the events, the idempotency records and the wake-up commit together. */
export function accept(instance: AppInstance, calls: IncomingCall[]): Reply<Accepted>[] {
  return instance.transact((backlog, now) =>
    calls.map((call) => {
      try {
        return { value: acceptCall(instance, backlog, call, now) };
      } catch (error) {
        return toRefusal(error);
      }
    }),
  );
}
