import { describeError, log } from "../../platform/log.ts";
import type { AppInstance } from "../instance.ts";
import { Records } from "../storage/storage.ts";
import { NoRoomError } from "./databases/moves.ts";

export const WRITE_JOB = "write";

const FIRST_REST_MS = 1000;
const LONGEST_URGENT_REST_MS = 15_000;
/** Longer than the cron's period, whose visit then is the only try. */
const LONGEST_REST_MS = 600_000;

/** How long each job that has failed waits. It is stored, since an object that waits loses its memory. */
export class Rests {
  readonly #app: string;
  readonly #records: Records<{ errors: number; until: number }>;

  constructor(instance: AppInstance) {
    this.#app = instance.name;
    this.#records = new Records(instance.state.storage, "rest");
  }

  until(job: string): number {
    return this.#records.get(job)?.until ?? 0;
  }

  /** Logs the error, and has the job wait twice as long as the last time. */
  start({ name: job, urgent }: { name: string; urgent?: boolean }, error: unknown): void {
    const noRoom = error instanceof NoRoomError;
    const cause = describeError(error);
    if (noRoom) log("no_database_has_room", { app: this.#app, cause });
    else log("background_work_failed", { app: this.#app, work: "archive", job, cause });
    const errors = this.#records.get(job)?.errors ?? 0;
    const longest = urgent && !noRoom ? LONGEST_URGENT_REST_MS : LONGEST_REST_MS;
    this.#records.set(job, { errors: errors + 1, until: Date.now() + Math.min(FIRST_REST_MS * 2 ** errors, longest) });
  }

  end(job: string): void {
    if (this.#records.get(job)) this.#records.delete(job);
  }

  keepOnly(jobs: readonly string[]): void {
    for (const [job] of this.#records.entries()) if (!jobs.includes(job)) this.#records.delete(job);
  }
}
