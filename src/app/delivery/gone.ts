import { handlerIdOf } from "../../model/delivery/stored-event.ts";
import { log } from "../../platform/log.ts";
import type { AppInstance } from "../instance.ts";
import { disableHandler } from "../settings/configure.ts";

/** The report of a 410 only marks the handler, since a new version waits for the configuration's lock. */
export async function disableIfGone(instance: AppInstance, key: string): Promise<undefined> {
  if (!instance.backlog.traffic(key).gone || !(await disableHandler(instance, key))) return;
  const handler = handlerIdOf(key);
  instance.transact((backlog, now) => backlog.alerts.raise("authhooks.handler_disabled", { handler }, now));
  log("handler_disabled", { app: instance.name, handler });
}
