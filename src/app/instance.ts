import pLimit from "p-limit";
import { ServiceError } from "../model/errors.ts";
import type { Env } from "../platform/env.ts";
import type { ArchiveAddress } from "../store/archives.ts";
import { Backlog } from "./delivery/backlog.ts";
import { Dispatcher } from "./delivery/dispatch.ts";
import { Counts } from "./monitoring/counts.ts";
import { Configuration } from "./settings/configuration.ts";
import { Keys } from "./settings/keys.ts";
import { Alarm } from "./storage/alarm.ts";
import { Sequence } from "./storage/sequence.ts";
import { Records, Storage } from "./storage/storage.ts";

/**
 * An event waits this long for D1, and a count for its row: by then most events are delivered and need writing only
 * once, and one alarm serves several. It is well under the 10 s after which an idle object loses its memory.
 */
export const ARCHIVE_DELAY_MS = 5000;

/** What is in memory about an app, all of it read from storage. */
export interface State {
  storage: Storage;
  config: Configuration;
  sequence: Sequence;
  keys: Keys;
  counts: Counts;
  /** Deleted apps of this name whose events are still in D1. */
  deletedApps: Records<ArchiveAddress>;
  dispatcher: Dispatcher;
  /** Loaded when first needed: a sign-in does without it. */
  backlog?: Backlog;
}

/** What the parts of one app's object share: its state, its transactions, its alarm and its locks. */
export class AppInstance {
  readonly env: Env;
  readonly alarm: Alarm;
  /** For work that reads from one store, waits, and writes to the other. No call of an auth service takes it. */
  readonly archiveLock = pLimit(1);
  /** For configuration writes, which wait for encryption between reading and writing. */
  readonly configLock = pLimit(1);
  /** D1 is left alone until then: to gather a batch, or after an error. */
  archiveRestsUntil = 0;
  readonly #durable: DurableObjectStorage;
  readonly #id: DurableObjectId;
  #state: State | undefined;
  #tick: Promise<void> | undefined;

  constructor(ctx: DurableObjectState, env: Env, alarmAt: number | null) {
    this.#durable = ctx.storage;
    this.#id = ctx.id;
    this.env = env;
    this.alarm = new Alarm(ctx.storage, alarmAt);
  }

  /** For logs. It reads no storage, which may be what has failed. */
  get name(): string {
    return this.#state?.config.find()?.id ?? this.#id.name ?? this.#id.toString();
  }

  get state(): State {
    if (this.#state) return this.#state;
    const storage = new Storage(this.#durable);
    this.#state = {
      storage,
      config: new Configuration(storage),
      sequence: new Sequence(storage),
      keys: new Keys(storage),
      counts: new Counts(storage),
      deletedApps: new Records(storage, "grave"),
      dispatcher: new Dispatcher(),
    };
    return this.#state;
  }

  /** Throws if the app does not exist. Change it only inside `transact`. */
  get backlog(): Backlog {
    const { state } = this;
    void state.config.current;
    state.backlog ??= this.write(() => new Backlog(state, Date.now()));
    return state.backlog;
  }

  /** Calls that have arrived together go on together, so that their transactions share one write to disk. */
  nextTick(): Promise<void> {
    this.#tick ??= scheduler.wait(0).finally(() => {
      this.#tick = undefined;
    });
    return this.#tick;
  }

  /** Drops what is in memory, to be read again. */
  reload(): void {
    this.#state = undefined;
  }

  /** One transaction. `work` may throw a `ServiceError` only before it changes anything. */
  write<T>(work: (state: State) => T): T {
    const { state } = this;
    try {
      const [result, effects] = this.#durable.transactionSync(() => [work(state), state.storage.finish()] as const);
      for (const effect of effects) effect();
      return result;
    } catch (error) {
      // The rollback has undone the writes, but not what memory says of them.
      if (!(error instanceof ServiceError)) this.reload();
      throw error;
    }
  }

  /** One transaction on delivery state. With no await in between, its wake-up commits with it. */
  transact<T>(work: (backlog: Backlog, now: number) => T): T {
    const { backlog } = this;
    const { dispatcher } = this.state;
    const now = Date.now();
    let wakeAt = Number.POSITIVE_INFINITY;
    const result = this.write(() => {
      const value = work(backlog, now);
      for (const handler of backlog.stirred) wakeAt = Math.min(wakeAt, dispatcher.consider(backlog, handler, now));
      backlog.stirred.clear();
      return value;
    });
    const { waitingSince = Number.POSITIVE_INFINITY } = backlog.unarchived;
    const archiveAt = Math.max(waitingSince + ARCHIVE_DELAY_MS, this.archiveRestsUntil);
    const countsAt = backlog.counts.unsavedSince + ARCHIVE_DELAY_MS;
    this.alarm.ringBy(Math.min(wakeAt, archiveAt, countsAt));
    dispatcher.send(this.env, backlog.config.current.id);
    return result;
  }
}
