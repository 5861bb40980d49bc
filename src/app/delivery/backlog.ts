import type { Accepted } from "../../model/calls/calls.ts";
import { end } from "../../model/delivery/retry-rules.ts";
import {
  type Delivery,
  type EventState,
  handlerIdOf,
  isOwed,
  type StoredEvent,
} from "../../model/delivery/stored-event.ts";
import { type LeasedDelivery, leasedSeqs, newTraffic, type Traffic } from "../../model/delivery/traffic.ts";
import { newEventId } from "../../model/events/event-id.ts";
import { log } from "../../platform/log.ts";
import { noteSealed } from "../archive/held-secrets.ts";
import { Unarchived } from "../archive/unarchived.ts";
import { Alerts } from "../monitoring/alerts.ts";
import type { Counts } from "../monitoring/counts.ts";
import { Replays } from "../resend/replay-records.ts";
import type { Configuration } from "../settings/configuration.ts";
import type { Sequence } from "../storage/sequence.ts";
import { Records, type Storage } from "../storage/storage.ts";
import { HeldEvents } from "./held-events.ts";
import { Schedule } from "./schedule.ts";

/** Open deliveries of these types that a forced write cancelled, and that are closed in steps. */
export interface Cancellation {
  handler: string;
  /** `null` for all that the handler is owed. */
  types: string[] | null;
  afterSeq: number;
  throughSeq: number;
}

export type NewEvent = Omit<StoredEvent, "id" | "seq" | "acceptedAt" | "revision" | "deliveries">;

/** An app's delivery state, and the one way to change it. */
export class Backlog {
  readonly storage: Storage;
  readonly config: Configuration;
  readonly sequence: Sequence;
  readonly held: HeldEvents;
  readonly unarchived: Unarchived;
  readonly schedule: Schedule;
  readonly counts: Counts;
  readonly alerts: Alerts;
  readonly handlerTraffic: Records<Traffic>;
  readonly cancellations: Records<Cancellation>;
  readonly replays: Replays;
  /** Handlers whose work or room has changed since the dispatcher last looked. */
  readonly stirred = new Set<string>();

  constructor(
    { storage, config, sequence, counts }: Pick<Backlog, "storage" | "config" | "sequence" | "counts">,
    now: number,
  ) {
    this.storage = storage;
    this.config = config;
    this.sequence = sequence;
    this.held = new HeldEvents(storage);
    this.unarchived = new Unarchived(storage, this.held, now);
    this.schedule = new Schedule(storage, (seq) => this.held.statesAfter(seq));
    this.counts = counts;
    this.alerts = new Alerts(this);
    this.handlerTraffic = new Records(storage, "flow");
    this.cancellations = new Records(storage, "cancellation");
    this.replays = new Replays(storage, "replay");
    for (const [key, traffic] of this.handlerTraffic.entries()) this.#dropReportedLeases(key, traffic);
  }

  /** A plain success saves its event but not its lease, which would be one more written row. */
  #dropReportedLeases(key: string, traffic: Traffic): void {
    const events = this.held.states(leasedSeqs(traffic));
    const isOut = ({ seq, attempts }: LeasedDelivery): boolean => {
      const event = events.get(seq);
      const made = event?.deliveries.find(({ handler }) => handlerIdOf(handler) === handlerIdOf(key))?.attempts ?? 0;
      return event !== undefined && made <= (attempts ?? made);
    };
    for (const lease of traffic.leases) lease.items = lease.items.filter(isOut);
    traffic.leases = traffic.leases.filter((lease) => lease.items.length > 0);
  }

  traffic(handler: string): Traffic {
    return this.handlerTraffic.get(handler) ?? newTraffic();
  }

  editTraffic(handler: string): Traffic {
    this.stirred.add(handler);
    return this.handlerTraffic.edit(handler, newTraffic);
  }

  /** Stores a new event with a delivery to each of the handlers, and has them sent. */
  add(seq: number, event: NewEvent, handlers: readonly { key: string }[], now: number): Accepted["events"][number] {
    const deliveries = handlers.map(
      ({ key }): Delivery => ({ handler: key, status: "pending", attempts: 0, dueAt: now }),
    );
    const acceptedAt = this.unarchived.acceptanceTime(now);
    const stored = { ...event, id: newEventId(seq), seq, acceptedAt, revision: 0, deliveries };
    this.held.add(stored);
    if (event.sealed !== null) noteSealed(this.storage, this.config, stored);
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

  #noteFailure(event: EventState & { id: string }, { handler, attempts, cause }: Delivery, now: number): void {
    const { id, seq, type } = event;
    const fields = { app: this.config.current.id, event_id: id, seq, type, handler: handlerIdOf(handler), attempts };
    this.storage.afterCommit(() => log("webhook_permanently_failed", { ...fields, cause }));
    this.counts.add(handler, "gave_up", now);
    this.alerts.noteFailedDelivery(handler, type);
  }

  /** The delivery as it is once cancelled. Replays that are running now will not open it again. */
  cancel(delivery: Delivery): Delivery {
    const cancelledInReplay = this.replays.running().at(-1)?.number;
    return { ...end(delivery, "cancelled"), cancelledInReplay };
  }

  /** Ends all that is owed for a held event. */
  endDeliveries(seq: number, status: "failed" | "cancelled", cause: string, now: number): void {
    const event = this.held.states([seq]).get(seq);
    const ended = event?.deliveries.filter(isOwed).map((delivery) => end(delivery, status, cause)) ?? [];
    if (event && ended.length > 0) this.change(event, ended, now);
  }

  /** The events on which a courier may still report. */
  leasedSeqs(): Set<number> {
    return new Set(this.handlerTraffic.values().flatMap(leasedSeqs));
  }
}
