/** A courier's one call, and what follows from a handler's 410. */

import { type Handler, needsTemplates, type Settings } from "../../config/app-config.ts";
import { log } from "../../platform/log.ts";
import type { CheckIn, Claim } from "../../protocol/courier.ts";
import { type Job, release1CanSendTo, type StepResult } from "../core/index.ts";
import { claim, recordReports } from "../delivery/index.ts";
import { type ReplaceNeeds, replaceConfig } from "./config-writes.ts";
import type { Needs } from "./needs.ts";

type GoneNeeds = ReplaceNeeds & Needs<"alerts">;

/** The report of a 410 only marks the handler, because a new version of the configuration waits for its lock. */
function disableIfGone(needs: GoneNeeds, key: string): Promise<undefined> | undefined {
  const { storage, config, states, alerts } = needs;
  if (!states.of(key).gone) return undefined;
  return config.lock(async () => {
    const gone = config.handler(key);
    if (!gone?.enabled || !gone.disable_on_gone) return undefined;
    const { current } = config;
    const handlers = current.handlers.map((handler) => (handler === gone ? { ...gone, enabled: false } : handler));
    storage.write((tx) => {
      replaceConfig(tx, needs, { handlers }, "service");
      alerts.raise(tx, "authhooks.handler_disabled", { handler: gone.id });
    });
    log("handler_disabled", { app: current.id, handler: gone.id });
    return undefined;
  });
}

/** In case the check-in that marked a handler could not disable it. */
export function goneHandlersJob(needs: GoneNeeds): Job {
  const step = async (): Promise<StepResult> => {
    for (const { key } of needs.config.current.handlers) await disableIfGone(needs, key);
    return "done";
  };
  return { name: "gone handlers", startedBy: "every alarm", urgent: true, step };
}

/** For some minutes after a deploy, a courier may still run an earlier release. */
function canSendTo({ courier, knowsTemplates }: CheckIn, handler: Handler, settings: Settings): boolean {
  if (!knowsTemplates && needsTemplates(handler)) return false;
  return courier !== undefined || release1CanSendTo(handler, settings);
}

/** Records a courier's results and gives it what is due, in one transaction. */
export async function checkIn(needs: GoneNeeds, request: CheckIn): Promise<Claim | undefined> {
  const { storage, config, dispatcher } = needs;
  // A courier can outlive its app.
  if (!config.find()) return undefined;
  const handler = config.handler(request.handler);
  const canSend = !handler || canSendTo(request, handler, config.current.settings);
  const wantsWork = canSend && request.idleRequests + (request.reserve ?? 0) > 0;
  // A courier that cannot take work stays awaited, or it would be queued again at once, and again.
  if (wantsWork) dispatcher.stopAwaiting(request);
  const claimed = storage.write((tx) => {
    recordReports(tx, needs, request.handler, request.reports);
    return wantsWork ? claim(tx, needs, request) : undefined;
  });
  return claimed ?? disableIfGone(needs, request.handler);
}
