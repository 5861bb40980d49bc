import { end } from "../../model/delivery/retry-rules.ts";
import { type Delivery, type EventState, handlerIdOf, isOwed } from "../../model/delivery/stored-event.ts";
import { log } from "../../platform/log.ts";
import type { Tx } from "../core/index.ts";
import type { HeldEvents, Unarchived } from "../events/index.ts";
import type { Configuration } from "../settings/index.ts";
import type { Alerts } from "./alerts.ts";
import type { Counts } from "./counts.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Schedule } from "./schedule.ts";

/** What delivery needs to know of the replays that are running. */
export interface RunningReplays {
  /** The number of the newest one. */
  newestNumber(): number | undefined;
  /** The lowest `seq` that a replay is about to open for a handler; infinity if no replay is making progress. */
  nextSeqFor(key: string): number;
}

interface Needs {
  config: Configuration;
  held: HeldEvents;
  unarchived: Unarchived;
  schedule: Schedule;
  dispatcher: Dispatcher;
  counts: Counts;
  alerts: Alerts;
  replays: RunningReplays;
}

type IdentifiedEvent = EventState & { id: string };

/** The one way to change a delivery. It keeps the event, the schedule, D1 and the couriers in step. */
export class Backlog {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Stores new states for some of a held event's deliveries. Each takes the place of the one with its handler's id. */
  change(tx: Tx, event: IdentifiedEvent, changed: readonly Delivery[]): void {
    const { held, unarchived, schedule, dispatcher } = this.#needs;
    for (const delivery of changed) {
      const prefix = `${handlerIdOf(delivery.handler)}@`;
      const index = event.deliveries.findIndex(({ handler }) => handler.startsWith(prefix));
      const earlier = event.deliveries[index];
      event.deliveries[index < 0 ? event.deliveries.length : index] = delivery;
      if (earlier && earlier.handler !== delivery.handler) {
        schedule.update(tx, event, { handler: earlier.handler, status: "cancelled", attempts: 0 });
      }
      schedule.update(tx, event, delivery);
      dispatcher.markDirty(tx, delivery.handler);
      if (delivery.status === "failed" && earlier?.status === "pending") this.#reportFailure(tx, event, delivery);
    }
    held.save(tx, event);
    unarchived.markDirty(tx, event.seq);
  }

  #reportFailure(tx: Tx, { id, seq, type }: IdentifiedEvent, { handler, attempts, cause }: Delivery): void {
    const { config, counts, alerts } = this.#needs;
    const fields = { app: config.current.id, event_id: id, seq, type, handler: handlerIdOf(handler), attempts, cause };
    tx.afterCommit(() => log("webhook_permanently_failed", fields));
    counts.add(tx, handler, "gave_up");
    alerts.countFailedDelivery(tx, handler, type);
  }

  /** The delivery as it is once cancelled. Replays that are running now will not open it again. */
  asCancelled(delivery: Delivery): Delivery {
    return { ...end(delivery, "cancelled"), cancelledInReplay: this.#needs.replays.newestNumber() };
  }

  /** Ends all that is owed for a held event. */
  endDeliveries(tx: Tx, seq: number, status: "failed" | "cancelled", cause: string): void {
    const event = this.#needs.held.states([seq]).get(seq);
    const ended = event?.deliveries.filter(isOwed).map((delivery) => end(delivery, status, cause)) ?? [];
    if (event && ended.length > 0) this.change(tx, event, ended);
  }
}
