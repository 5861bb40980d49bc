import type { Env } from "../../platform/env.ts";
import type { Storage, StorageUse } from "../core/index.ts";
import type { HeldEvents, Sequence, Unarchived } from "../events/index.ts";
import type { Configuration } from "../settings/index.ts";
import { Alerts } from "./alerts.ts";
import { Backlog, type RunningReplays } from "./backlog.ts";
import { Cancellations } from "./cancellations.ts";
import { Counts } from "./counts.ts";
import { CourierQueue } from "./courier-queue.ts";
import { Dispatcher } from "./dispatcher.ts";
import { HandlerStates } from "./handler-states.ts";
import { publish } from "./publisher.ts";
import { Schedule } from "./schedule.ts";

/** What `delivery` is built from. */
interface Foundation {
  env: Env;
  storage: Storage;
  use: StorageUse;
  config: Configuration;
  sequence: Sequence;
  held: HeldEvents;
  unarchived: Unarchived;
  replays: RunningReplays;
}

interface Built {
  schedule: Schedule;
  states: HandlerStates;
  cancellations: Cancellations;
  counts: Counts;
  dispatcher: Dispatcher;
  alerts: Alerts;
  backlog: Backlog;
}

export type DeliveryParts = Foundation & Built;

/** The members that a module asks for, as in `DeliveryNeeds<"config" | "schedule">`. */
export type DeliveryNeeds<Name extends keyof DeliveryParts> = Pick<DeliveryParts, Name>;

export function buildDelivery(foundation: Foundation, reportQueueFailure: (cause: string) => Promise<void>): Built {
  const { env, storage, config, sequence, held, unarchived, replays } = foundation;
  const schedule = new Schedule(storage, held);
  const states = new HandlerStates(storage, held);
  const counts = new Counts(storage);
  const dispatcher = new Dispatcher(
    storage,
    { config, schedule, states },
    new CourierQueue(env, reportQueueFailure).send,
  );
  const publishing = { sequence, held, unarchived, schedule, states, dispatcher };
  const alerts = new Alerts(storage, config, (tx, event, handlers) => publish(tx, publishing, event, handlers));
  const backlog = new Backlog({ config, held, unarchived, schedule, dispatcher, counts, alerts, replays });
  return { schedule, states, cancellations: new Cancellations(storage), counts, dispatcher, alerts, backlog };
}
