/** The background work of delivery. It needs neither D1 nor its lock. */

import { toTarget } from "../../config/app-config.ts";
import { MAX_OPEN_DELIVERIES, NEVER } from "../../model/limits.ts";
import { credentialsOf } from "../../platform/targets.ts";
import type { Job, StepResult, Tx } from "../core/index.ts";
import type { DeliveryNeeds } from "./parts.ts";
import { expireLeases, type ResultNeeds } from "./results.ts";
import { needsTidying, type TidyNeeds, tidyStep } from "./tidy.ts";

type Needs = TidyNeeds & ResultNeeds & DeliveryNeeds<"env" | "storage" | "use">;

/** A first attempt that has waited this long gets its row in the schedule. */
const STORE_AFTER_MS = 5000;
const STORE_STEP = 200;

function tendDeliveries(tx: Tx, needs: Needs): StepResult {
  const { config, use, schedule, states, counts, alerts, dispatcher } = needs;
  expireLeases(tx, needs);
  const result = schedule.storeAll(tx, tx.now - STORE_AFTER_MS, STORE_STEP);
  counts.save(tx);
  alerts.checkUse(tx, { what: "open_deliveries", used: schedule.openTotal, limit: MAX_OPEN_DELIVERIES });
  for (const figure of use.all()) alerts.checkUse(tx, figure);
  alerts.reportFailedDeliveries(tx);
  for (const { key } of config.current.handlers) dispatcher.markDirty(tx, key);
  for (const [key, { leases }] of states.entries()) {
    if (leases.length > 0) dispatcher.markDirty(tx, key);
    else if (!config.handler(key)) states.delete(tx, key);
  }
  return result;
}

/** A handler whose secrets could not be decrypted may have to wait for hours. Once the key is back, it need not. */
async function releaseDecryptable({ env, storage, config, states, dispatcher }: Needs): Promise<StepResult> {
  const app = config.current;
  for (const handler of app.handlers) {
    if ((states.of(handler.key).heldUntil ?? 0) <= Date.now()) continue;
    if (!(await credentialsOf(env, app.id, toTarget(app, handler, "after")).catch(() => undefined))) continue;
    storage.write((tx) => {
      states.edit(tx, handler.key).heldUntil = undefined;
      dispatcher.markDirty(tx, handler.key);
    });
  }
  return "done";
}

export function deliveryJobs(needs: Needs): Job[] {
  const { storage, counts } = needs;
  return [
    {
      name: "deliveries",
      startedBy: "every alarm",
      urgent: true,
      step: () => storage.write((tx) => tendDeliveries(tx, needs)),
    },
    {
      name: "cancellations",
      dueAt: needsTidying(needs) ? 0 : NEVER,
      urgent: true,
      step: () => storage.write((tx) => tidyStep(tx, needs)),
    },
    { name: "old counts", startedBy: "cron", step: () => storage.write((tx) => counts.prune(tx)) },
    { name: "undecryptable handlers", startedBy: "cron", step: () => releaseDecryptable(needs) },
  ];
}
