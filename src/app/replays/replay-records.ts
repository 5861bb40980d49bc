import type { EventFilter } from "../../model/admin/list-filter.ts";
import { NEVER } from "../../model/limits.ts";
import { foldAddress, pastedAddress } from "../../model/people/addresses.ts";
import type { People } from "../../model/people/names.ts";
import { type Owner, type Ownership, Records, type Setbacks, type Storage, type Tx } from "../core/index.ts";

export const REPLAY_JOB = "replay";
export const KEPT_FINISHED_REPLAYS = 100;
const ERASED = "[erased]";

/** What a replay sends. */
export interface ReplayChoice {
  filter: EventFilter;
  /** A handler's key. */
  handler?: string;
  skipCancelled?: boolean;
  skipSecrets?: boolean;
}

/** This shape is a storage format. */
export interface Replay extends ReplayChoice {
  id: string;
  /** Rises from one replay to the next. Those of release 1 have none. */
  number?: number;
  status: "running" | "completed" | "cancelled";
  createdAt: number;
  firstSeq?: number;
  nextSeq: number;
  throughSeq: number;
  scheduled: number;
  skipped: number;
}

/** The app's replays. They run one at a time, oldest first. */
export class Replays extends Records<Replay> implements Owner {
  readonly owns: Ownership = { kinds: ["replays"], personalData: (tx, person) => this.#eraseFilters(tx, person) };
  readonly #setbacks: Pick<Setbacks, "of">;

  constructor(storage: Storage, setbacks: Pick<Setbacks, "of">) {
    super(storage, "replays");
    this.#setbacks = setbacks;
  }

  oldestFirst(): Replay[] {
    return this.values().sort((a, b) => (a.number ?? 0) - (b.number ?? 0) || a.createdAt - b.createdAt);
  }

  running(): (Replay & { number: number })[] {
    const running = this.oldestFirst().filter(({ status }) => status === "running");
    return running.map((replay) => ({ ...replay, number: replay.number ?? 0 }));
  }

  newestNumber(): number | undefined {
    return this.running().at(-1)?.number;
  }

  /** What keeps the running replays from going on, if anything does. */
  get waitingOn(): string | undefined {
    const setback = this.#setbacks.of(REPLAY_JOB);
    return setback && (setback.cause ?? "Its last step failed.");
  }

  /** A replay that is blocked holds nothing back: live events must not wait for what it waits for. */
  nextSeqFor(key: string): number {
    if (this.waitingOn !== undefined) return NEVER;
    const reaching = this.values().filter(({ status, handler = key }) => status === "running" && handler === key);
    return Math.min(...reaching.map(({ nextSeq }) => nextSeq));
  }

  start(tx: Tx, choice: ReplayChoice, throughSeq: number): Replay {
    const newestFirst = this.oldestFirst().reverse();
    const finished = newestFirst.filter(({ status }) => status !== "running");
    for (const { id } of finished.slice(KEPT_FINISHED_REPLAYS)) this.delete(tx, id);
    const number = (newestFirst[0]?.number ?? 0) + 1;
    const position = { nextSeq: 0, throughSeq, scheduled: 0, skipped: 0 };
    const replay: Replay = {
      id: crypto.randomUUID(),
      number,
      status: "running",
      ...choice,
      createdAt: tx.now,
      ...position,
    };
    this.set(tx, replay.id, replay);
    return replay;
  }

  #eraseFilters(tx: Tx, { actors, addresses }: People): void {
    for (const [id, replay] of this.entries()) {
      const { user_id, person, email } = replay.filter;
      const erased = {
        ...(user_id !== undefined && actors.includes(user_id) && { user_id: ERASED }),
        ...(person !== undefined && actors.includes(person) && { person: ERASED }),
        ...(email !== undefined && addresses.includes(foldAddress(pastedAddress(email))) && { email: ERASED }),
      };
      if (Object.keys(erased).length > 0) this.set(tx, id, { ...replay, filter: { ...replay.filter, ...erased } });
    }
  }
}
