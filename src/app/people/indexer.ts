import { type EventState, FLAGS, isOwed, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { type JsonObject, parseJson } from "../../model/json/json.ts";
import { type Link, mentionsIn } from "../../model/people/mentions.ts";
import { isUserName } from "../../model/people/names.ts";
import type { ArchiveSession } from "../archive/index.ts";
import { type Owner, type Ownership, Records, type Storage, type Tx } from "../core/index.ts";
import type { Unarchived } from "../events/index.ts";
import type { AddressIndex } from "./address-index.ts";
import type { Erasures } from "./erasures.ts";

/** Both names are a storage format. Release 0.2.0 indexed no phone numbers, and folded addresses in another way. */
const UNINDEXED_THROUGH = "through";
const MARK_OF_RELEASE_2 = "last";
const OLDER_EVENTS_STEP = 100;

interface Needs {
  storage: Storage;
  index: AddressIndex;
  erasures: Erasures;
  unarchived: Pick<Unarchived, "archivedSeq">;
}

/** Learns who events are about as they go to D1, which keeps that work out of `after()`. */
export class Indexer implements Owner {
  readonly owns: Ownership = { kinds: ["indexStart"], personalData: "none" };
  readonly #needs: Needs;
  readonly #marks: Records<number>;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#marks = new Records(needs.storage, "indexStart");
  }

  /** Adds the events' links to the index. Gives the events, with a subject for those that name no user. */
  indexEvents(tx: Tx, events: readonly StoredEvent[]): StoredEvent[] {
    const links = new Map<string, Link>();
    const named = events.map((event) => {
      if (event.flags & FLAGS.erased) return event;
      const mentions = mentionsIn(parseJson(event.payload) as JsonObject, parseJson(event.context) as JsonObject);
      for (const link of mentions.links) links.set(link.join("\n"), link);
      const hasUser = event.subjectId !== null && isUserName(event.subjectId);
      return hasUser ? event : { ...event, subjectId: mentions.subject };
    });
    this.#needs.index.addLinks(tx, [...links.values()]);
    return named;
  }

  /** Call with a batch that is about to go to D1. Gives its new events as they are to be written. */
  readonly beforeWrite = (
    tx: Tx,
    { added, changed }: { added: readonly StoredEvent[]; changed: readonly EventState[] },
  ): StoredEvent[] => {
    const finished = [...changed, ...added].filter(({ deliveries }) => !deliveries.some(isOwed));
    this.#needs.erasures.wake(
      tx,
      finished.map(({ seq }) => seq),
    );
    if (added.length === 0) return [];
    // The mark must be set before the first event that this release writes.
    this.#unindexedThrough(tx);
    return this.indexEvents(tx, added);
  };

  /** The `seq` up to which earlier releases wrote events to D1 that are not in the index yet. 0 if there are none. */
  #unindexedThrough(tx: Tx): number {
    const marks = this.#marks;
    // Release 0.2.0 sets its mark whenever it writes events, so this also notices a rollback to it.
    if (marks.get(UNINDEXED_THROUGH) === undefined || marks.get(MARK_OF_RELEASE_2) !== undefined) {
      marks.set(tx, UNINDEXED_THROUGH, this.#needs.unarchived.archivedSeq);
      marks.delete(tx, MARK_OF_RELEASE_2);
    }
    return marks.get(UNINDEXED_THROUGH) ?? 0;
  }

  /** Indexes one page of the events that earlier releases wrote. The first erasure asks for this. False if none was left. */
  async indexOlderEvents(session: ArchiveSession): Promise<boolean> {
    const { storage } = this.#needs;
    const last = storage.write((tx) => this.#unindexedThrough(tx));
    if (last === 0) return false;
    const { events, next } = await session.findEvents({ last, descending: true, limit: OLDER_EVENTS_STEP });
    const indexed = storage.write((tx) => this.indexEvents(tx, events));
    await session.writeSubjects(indexed.filter(({ subjectId }, position) => subjectId !== events[position]?.subjectId));
    storage.write((tx) => this.#marks.set(tx, UNINDEXED_THROUGH, next ?? 0));
    return true;
  }
}
