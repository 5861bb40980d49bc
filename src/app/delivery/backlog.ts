import type { EventFilter } from "../../model/admin/list-filter.ts";
import type { Accepted } from "../../model/calls/calls.ts";
import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import { type Delivery, type EventState, handlerIdOf } from "../../model/delivery/stored-event.ts";
import { isUnhealthy, newTraffic, type Traffic } from "../../model/delivery/traffic.ts";
import { newEventId } from "../../model/events/event-id.ts";
import { log } from "../../platform/log.ts";
import { Unarchived } from "../archive/unarchived.ts";
import { Stats } from "../monitoring/counts.ts";
import type { Configuration } from "../settings/configuration.ts";
import { Records, type Storage } from "../storage/storage.ts";
import type { HeldEvents } from "./held-events.ts";
import { Schedule } from "./schedule.ts";

/** Open deliveries of these types that a forced write cancelled, and that are closed in steps. */
export interface Cancellation {
  handler: string;
  /** `null` for all that the handler is owed. */
  types: string[] | null;
  afterSeq: number;
  throughSeq: number;
}

export interface Replay {
  id: string;
  status: "running" | "completed" | "cancelled";
  filter: EventFilter;
  /** A handler's key. */
  handler?: string;
  createdAt: number;
  firstSeq?: number;
  nextSeq: number;
  throughSeq: number;
  scheduled: number;
  skipped: number;
}

export type NewEvent = Omit<StoredEvent, "id" | "seq" | "acceptedAt" | "revision" | "deliveries">;

/** An app's delivery state, and the one way to change it. */
export class Backlog {
  readonly storage: Storage;
  readonly config: Configuration;
  readonly held: HeldEvents;
  readonly unarchived: Unarchived;
  readonly schedule: Schedule;
  readonly stats: Stats;
  readonly handlerTraffic: Records<Traffic>;
  readonly cancellations: Records<Cancellation>;
  readonly replays: Records<Replay>;
  /** Handlers whose work or room has changed since tickets were last considered. */
  readonly stirred = new Set<string>();

  constructor(storage: Storage, config: Configuration, now: number) {
    this.storage = storage;
    this.config = config;
    this.unarchived = new Unarchived(storage, now);
    this.held = this.unarchived.held;
    this.schedule = new Schedule(storage, (seq) => this.held.statesAfter(seq));
    this.stats = new Stats(storage);
    this.handlerTraffic = new Records(storage, "flow");
    this.cancellations = new Records(storage, "cancellation");
    this.replays = new Records(storage, "replay");
  }

  traffic(handler: string): Traffic {
    return this.handlerTraffic.get(handler) ?? newTraffic();
  }

  editTraffic(handler: string): Traffic {
    this.stirred.add(handler);
    return this.handlerTraffic.edit(handler, newTraffic);
  }

  /** Runs `change`, and logs if the handler turned unhealthy or recovered by it. */
  watchHealth(handler: string, change: (traffic: Traffic) => void): void {
    const traffic = this.editTraffic(handler);
    const wasUnhealthy = isUnhealthy(traffic);
    change(traffic);
    if (isUnhealthy(traffic) === wasUnhealthy) return;
    const fields = { app: this.config.current.id, handler: handlerIdOf(handler) };
    const cause = traffic.lastFailure?.error;
    this.storage.afterCommit(() =>
      wasUnhealthy ? log("handler_recovered", fields) : log("handler_unhealthy", { ...fields, cause }),
    );
  }

  /** Stores a new event with a delivery to each of the handlers, and has them sent. */
  add(seq: number, event: NewEvent, handlers: readonly { key: string }[], now: number): Accepted["events"][number] {
    const deliveries = handlers.map(
      ({ key }): Delivery => ({ handler: key, status: "pending", attempts: 0, dueAt: now }),
    );
    const acceptedAt = this.unarchived.acceptanceTime(now);
    const stored = { ...event, id: newEventId(seq), seq, acceptedAt, revision: 0, deliveries };
    this.held.add(stored);
    this.unarchived.touch(seq, now);
    for (const delivery of deliveries) {
      this.schedule.add(stored, delivery);
      this.stirred.add(delivery.handler);
    }
    return { id: stored.id, seq, type: event.type };
  }

  /** Stores new states for some of an event's deliveries. Each takes the place of the one with its handler's id. */
  change(event: EventState & { id: string }, changed: readonly Delivery[], now: number): void {
    for (const delivery of changed) {
      const prefix = `${handlerIdOf(delivery.handler)}@`;
      const index = event.deliveries.findIndex(({ handler }) => handler.startsWith(prefix));
      const earlier = event.deliveries[index];
      event.deliveries[index < 0 ? event.deliveries.length : index] = delivery;
      if (earlier && earlier.handler !== delivery.handler) {
        this.schedule.update(event, { handler: earlier.handler, status: "cancelled", attempts: 0 }, now);
      }
      this.schedule.update(event, delivery, now);
      this.stirred.add(delivery.handler);
      if (delivery.status === "failed" && earlier?.status === "pending") this.#noteFailure(event, delivery, now);
    }
    this.held.save(event);
    this.unarchived.touch(event.seq, now);
  }

  #noteFailure({ id, seq, type }: EventState & { id: string }, { handler, attempts }: Delivery, now: number): void {
    const fields = { app: this.config.current.id, event_id: id, seq, type, handler: handlerIdOf(handler), attempts };
    this.storage.afterCommit(() => log("webhook_permanently_failed", fields));
    this.stats.count(handler, "gave_up", now);
  }

  /** The events on which a consumer may still report. */
  leasedSeqs(): Set<number> {
    const items = this.handlerTraffic.values().flatMap((traffic) => traffic.leases.flatMap((lease) => lease.items));
    return new Set(items.map((item) => item.seq));
  }
}
