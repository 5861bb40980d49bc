import { type Settings, toTarget } from "../../config/app-config.ts";
import { checkPhase } from "../../model/calls/call-schemas.ts";
import type { EventType } from "../../model/events/declaration.ts";
import type { VerifyCriteria } from "../../model/events/mutations.ts";
import { type Target, withOpenUrl } from "../../platform/targets.ts";
import type { AppInstance } from "../instance.ts";
import { countCall } from "../monitoring/type-use.ts";
import { authorize } from "./authorize.ts";

export interface BeforeHandler extends Target {
  key: string;
  filter?: string | null;
  skipOnFailure: boolean;
}

export interface BeforePlan {
  seq: number;
  eventType: EventType;
  handlers: BeforeHandler[];
  totalTimeoutMs: number;
  stopOnDeny: boolean;
  log?: Settings["before"]["log"];
  verifyCriteria: VerifyCriteria;
  errorFormat: "authgear" | "skygear";
}

type SentPlan = Omit<BeforePlan, "eventType"> & Partial<Pick<BeforePlan, "eventType">>;

/** All that `before()` needs. It reads memory, and writes only when a block of `seq` runs out. */
export async function planBefore(instance: AppInstance, type: string, keyHash?: string): Promise<SentPlan> {
  authorize(instance, keyHash);
  const { config, sequence, counts } = instance.state;
  const app = config.current;
  const eventType = config.type(type, "type");
  checkPhase(eventType, "before", "type");
  countCall(counts, "asked", type, Date.now());
  const { before, verify_criteria, error_format } = app.settings;
  const handlers = config
    .subscribers(eventType)
    .filter(({ enabled }) => enabled)
    .map((handler) => ({
      ...toTarget(app, handler, "before"),
      key: handler.key,
      filter: handler.filter,
      skipOnFailure: handler.on_failure === "allow",
    }));
  const seq = handlers.length > 0 ? sequence.next() : 0;
  const hasSealedUrl = handlers.some(({ sealedUrl }) => sealedUrl !== undefined);
  return {
    seq,
    // Every Worker knows the types of release 1, and a type is most of what this answer would weigh.
    ...(!eventType.fixed && { eventType }),
    handlers: hasSealedUrl
      ? await Promise.all(handlers.map((handler) => withOpenUrl(instance.env, app.id, handler)))
      : handlers,
    totalTimeoutMs: Math.round(before.total_timeout_seconds * 1000),
    stopOnDeny: before.stop_on_deny,
    log: before.log,
    verifyCriteria: verify_criteria,
    errorFormat: error_format,
  };
}
