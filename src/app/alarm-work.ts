import { toTarget } from "../config/app-config.ts";
import { MAX_BACKLOG_BYTES, MAX_IDEMPOTENCY_BYTES, MAX_OPEN_DELIVERIES } from "../model/limits.ts";
import { describeError, log } from "../platform/log.ts";
import { credentialsOf } from "../platform/targets.ts";
import { ArchiveWork } from "./archive/work.ts";
import type { Backlog } from "./delivery/backlog.ts";
import { tidy } from "./delivery/cancellations.ts";
import { disableIfGone } from "./delivery/gone.ts";
import { expireLeases } from "./delivery/results.ts";
import { backlogBytes } from "./delivery/room.ts";
import type { AppInstance } from "./instance.ts";
import { forgetOldKeys, idempotencyBytes } from "./intake/idempotency.ts";
import { sealStoredUrls } from "./settings/reseal.ts";

const FIRST_ERROR_WAIT_MS = 1000;
const LONGEST_ERROR_WAIT_MS = 15_000;
/** A first attempt that has waited this long gets its row in the schedule. */
const STORE_SLOTS_AFTER_MS = 5000;

function watchRoom(backlog: Backlog, now: number): void {
  const { alerts, schedule, storage } = backlog;
  alerts.noteUse("open_deliveries", schedule.openTotal, MAX_OPEN_DELIVERIES, now);
  alerts.noteUse("backlog_bytes", backlogBytes(backlog), MAX_BACKLOG_BYTES, now);
  alerts.noteUse("idempotency_bytes", idempotencyBytes(storage), MAX_IDEMPOTENCY_BYTES, now);
}

/** A handler whose secrets could not be decrypted may rest for hours. Once the key is back, it need not. */
async function releaseDecryptable(instance: AppInstance): Promise<void> {
  const app = instance.state.config.current;
  for (const handler of app.handlers) {
    if ((instance.backlog.traffic(handler.key).heldUntil ?? 0) <= Date.now()) continue;
    if (!(await credentialsOf(instance.env, app.id, toTarget(app, handler, "after")).catch(() => undefined))) continue;
    instance.transact((backlog) => Object.assign(backlog.editTraffic(handler.key), { heldUntil: undefined }));
  }
}

/** What the alarm does. Every step is bounded, and whatever goes wrong the alarm is set again. */
export class AlarmWork {
  readonly #instance: AppInstance;
  readonly #archive: ArchiveWork;
  #errors = 0;
  /** Set by the cron, and cleared when nothing old is left. */
  #forgetting = false;

  constructor(instance: AppInstance) {
    this.#instance = instance;
    this.#archive = new ArchiveWork(instance);
  }

  /** The cron's visit: it stands in for an alarm that was lost, and starts the work of retention. */
  async sweep(): Promise<void> {
    this.#archive.sweep();
    this.#forgetting = true;
    await this.run();
    if (!this.#instance.state.config.find()) return;
    await releaseDecryptable(this.#instance);
    await sealStoredUrls(this.#instance);
  }

  async run(): Promise<void> {
    const instance = this.#instance;
    instance.alarm.forget();
    try {
      await this.#archive.run(() => instance.state.config.find() && this.#tendDeliveries());
      for (const { key } of instance.state.config.find()?.handlers ?? []) {
        if (instance.backlog.traffic(key).gone) await disableIfGone(instance, key);
      }
      this.#errors = 0;
    } catch (error) {
      log("background_work_failed", { app: instance.name, work: "deliveries", cause: describeError(error) });
      instance.alarm.ringBy(Date.now() + Math.min(FIRST_ERROR_WAIT_MS * 2 ** this.#errors++, LONGEST_ERROR_WAIT_MS));
    }
  }

  #tendDeliveries(): void {
    const nextAt = this.#instance.transact((backlog, now) => {
      expireLeases(backlog, now);
      backlog.schedule.storeAll(now - STORE_SLOTS_AFTER_MS);
      backlog.counts.save();
      watchRoom(backlog, now);
      const alertAt = backlog.alerts.reportFailedDeliveries(now);
      if (this.#forgetting) this.#forgetting = backlog.counts.prune(now) || forgetOldKeys(backlog.storage, now);
      const untidy = tidy(backlog, now);
      for (const { key } of backlog.config.current.handlers) backlog.stirred.add(key);
      for (const [key] of backlog.handlerTraffic.entries()) backlog.stirred.add(key);
      return untidy || this.#forgetting ? now : alertAt;
    });
    this.#instance.alarm.ringBy(nextAt);
  }
}
