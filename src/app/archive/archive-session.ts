import type { StoredEvent } from "../../model/delivery/stored-event.ts";
import type { Decision } from "../../model/people/decision.ts";
import type { ErasedEvent } from "../../model/people/erase.ts";
import type { People } from "../../model/people/names.ts";
import { type EventPage, findEvents } from "../../store/find-events.ts";
import type { Segment } from "../../store/keys.ts";
import type { EventSearch } from "../../store/match-events.ts";
import { insertDecisions } from "../../store/people/decisions.ts";
import { eraseDecisions, writeErased, writeSubjects } from "../../store/people/erase.ts";
import { decisionAddressesOf, lastSeenIn } from "../../store/people/matching.ts";
import { readEvents } from "../../store/read-events.ts";
import { writeSealed, writeWiped } from "../../store/write-secrets.ts";
import type { Session } from "./session.ts";
import { catchUp, writeRows, writeStep } from "./write.ts";

/** All that the other parts may do with D1. Only `Archive` hands one out, and only while it holds the lock. */
export class ArchiveSession {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  /** Writes one batch of what waits for D1. Throws `NoRoomError` if no database has room. */
  writeStep(): Promise<"more" | "done"> {
    return writeStep(this.#session, "all");
  }

  /** Writes many batches. True if D1 now has all that the object held when this began. */
  catchUp(): Promise<boolean> {
    return catchUp(this.#session);
  }

  findEvents(search: EventSearch): Promise<EventPage> {
    return findEvents(this.#session.segments(), search);
  }

  /** A page of one segment's events that have sealed values. */
  async findSealedInSegment(id: number, firstSeq: number, limit: number): Promise<EventPage> {
    const segment = this.#session.openSegment(id);
    if (!segment) return { events: [], next: null };
    return this.findEvents({ hasSecrets: true, first: Math.max(firstSeq, segment.first), last: segment.last, limit });
  }

  async readEvent(seq: number): Promise<StoredEvent | undefined> {
    return (await readEvents(this.#session.segments().at(seq), [seq]))[0];
  }

  async #writeEach<Item extends { seq: number }>(
    items: readonly Item[],
    write: (segment: Segment, own: Item[]) => Promise<void>,
  ): Promise<void> {
    for (const [segment, own] of this.#session.segments().group(items)) await write(segment, own);
  }

  /** Takes the events as they are without their secrets. */
  writeWiped(events: readonly StoredEvent[]): Promise<void> {
    return this.#writeEach(events, writeWiped);
  }

  writeSealed(events: readonly Pick<StoredEvent, "seq" | "sealed">[]): Promise<void> {
    return this.#writeEach(events, writeSealed);
  }

  writeSubjects(events: readonly StoredEvent[]): Promise<void> {
    return this.#writeEach(events, writeSubjects);
  }

  writeErased(events: readonly (ErasedEvent & { seq: number })[]): Promise<void> {
    return this.#writeEach(events, writeErased);
  }

  /** Gives those that it wrote. See `writeRows`. */
  async writeDecisions(decisions: readonly Decision[]): Promise<Decision[]> {
    return decisions.length > 0 ? writeRows(this.#session, decisions, insertDecisions) : [];
  }

  /** One bounded step in each segment. */
  async eraseDecisions(person: People): Promise<{ erased: number; more: boolean }> {
    const total = { erased: 0, more: false };
    for (const segment of this.#session.segments().all) {
      const { erased, more } = await eraseDecisions(segment, person);
      total.erased += erased;
      total.more ||= more;
    }
    return total;
  }

  /** The first address of each decision about a user. */
  async decisionAddressesOf(userId: string): Promise<string[]> {
    const addresses: string[] = [];
    for (const segment of this.#session.segments().all) addresses.push(...(await decisionAddressesOf(segment, userId)));
    return addresses;
  }

  /** For each of the names that a stored event has as its subject or actor, when the newest such event was accepted. */
  async lastSeen(names: readonly string[]): Promise<Map<string, number>> {
    const seen = new Map<string, number>();
    for (const segment of this.#session.segments().all.toReversed()) {
      const unseen = names.filter((name) => !seen.has(name));
      if (unseen.length === 0) break;
      for (const [name, at] of await lastSeenIn(segment, unseen)) seen.set(name, at);
    }
    return seen;
  }
}
