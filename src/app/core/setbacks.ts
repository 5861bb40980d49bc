import { backoffMs } from "../../model/delivery/backoff.ts";
import type { Job } from "./job.ts";
import type { Owner, Ownership } from "./owner.ts";
import { Records } from "./records.ts";
import type { Storage } from "./storage.ts";

const FIRST_WAIT_MS = 1000;
export const URGENT_BACKOFF = { firstMs: FIRST_WAIT_MS, longestMs: 15_000 };
/** Longer than the cron's period, so that in a long outage the cron makes the only tries. */
const ORDINARY_BACKOFF = { firstMs: FIRST_WAIT_MS, longestMs: 600_000 };

/** Why a job's last step got nowhere. This shape is a storage format; release 2 stored only the first two fields. */
export interface Setback {
  /** Failed steps in a row. It is 0 for a job that is blocked and has no backoff. */
  errors: number;
  /** The end of the backoff. */
  until: number;
  since?: number;
  cause?: string;
  blocked?: true;
}

/** The jobs that are failing or blocked. They are stored, because an object that waits loses its memory. */
export class Setbacks implements Owner {
  readonly owns: Ownership = { kinds: ["setbacks"], personalData: "none" };
  readonly #storage: Storage;
  readonly #records: Records<Setback>;

  constructor(storage: Storage) {
    this.#storage = storage;
    this.#records = new Records(storage, "setbacks");
  }

  of(job: string): Setback | undefined {
    return this.#records.get(job);
  }

  all(): [job: string, Setback][] {
    return this.#records.entries();
  }

  backOff(job: Job, cause: string, blocked?: true): void {
    const backoff = job.urgent && !blocked ? URGENT_BACKOFF : ORDINARY_BACKOFF;
    this.#storage.write((tx) => {
      const { errors = 0, since = tx.now } = this.of(job.name) ?? {};
      const until = tx.now + backoffMs(backoff, errors + 1);
      this.#records.set(tx, job.name, { errors: errors + 1, until, since, cause, blocked });
    });
  }

  /** False if that was known already. Then nothing is written, so that waiting costs nothing. */
  block(job: Job, cause: string): boolean {
    const earlier = this.of(job.name);
    if (earlier?.errors === 0 && earlier.cause === cause) return false;
    this.#storage.write((tx) => {
      this.#records.set(tx, job.name, { errors: 0, until: 0, since: earlier?.since ?? tx.now, cause, blocked: true });
    });
    return true;
  }

  clear(job: string): void {
    if (this.of(job)) this.#storage.write((tx) => this.#records.delete(tx, job));
  }
}
