import { describeError, log } from "../platform/log.ts";
import { ArchiveWork } from "./archive/work.ts";
import { tidy } from "./delivery/cancellations.ts";
import { expireLeases } from "./delivery/results.ts";
import { type AppInstance, YOUNG_MS } from "./instance.ts";
import { forgetOldKeys } from "./intake/idempotency.ts";

const FIRST_ERROR_WAIT_MS = 1000;
const LONGEST_ERROR_WAIT_MS = 15_000;

/** What the alarm does. Every step is bounded, and whatever goes wrong the alarm is set again. */
export class AlarmWork {
  readonly #instance: AppInstance;
  readonly #archive: ArchiveWork;
  #errors = 0;
  #forgetting = false;

  constructor(instance: AppInstance) {
    this.#instance = instance;
    this.#archive = new ArchiveWork(instance);
  }

  /** The cron's visit: it stands in for an alarm that was lost, and starts the work of retention. */
  sweep(): Promise<void> {
    this.#archive.sweep();
    this.#forgetting = true;
    return this.run();
  }

  async run(): Promise<void> {
    const instance = this.#instance;
    instance.alarm.forget();
    try {
      await this.#archive.run(() => instance.state.config.find() && this.#tendDeliveries());
      this.#errors = 0;
    } catch (error) {
      log("background_work_failed", { app: instance.name, work: "deliveries", cause: describeError(error) });
      instance.alarm.ringBy(Date.now() + Math.min(FIRST_ERROR_WAIT_MS * 2 ** this.#errors++, LONGEST_ERROR_WAIT_MS));
    }
  }

  #tendDeliveries(): void {
    const more = this.#instance.transact((backlog, now) => {
      expireLeases(backlog, now);
      backlog.schedule.spillAll(now - YOUNG_MS);
      backlog.held.ageWhile(({ acceptedAt }) => acceptedAt < now - YOUNG_MS);
      backlog.stats.save();
      if (this.#forgetting) {
        backlog.stats.prune(now);
        this.#forgetting = forgetOldKeys(backlog.storage, now);
      }
      const untidy = tidy(backlog, now);
      for (const { key } of backlog.config.current.handlers) backlog.stirred.add(key);
      for (const [key] of backlog.handlerTraffic.entries()) backlog.stirred.add(key);
      return untidy || this.#forgetting;
    });
    if (more) this.#instance.alarm.ringBy(Date.now());
  }
}
