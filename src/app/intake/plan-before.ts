import { toTarget } from "../../config/app-config.ts";
import type { VerifyCriteria } from "../../model/events/mutations.ts";
import type { Target } from "../../platform/targets.ts";
import type { AppInstance } from "../instance.ts";
import { authorize } from "./authorize.ts";

export interface BeforeHandler extends Target {
  key: string;
  skipOnFailure: boolean;
}

export interface BeforePlan {
  seq: number;
  handlers: BeforeHandler[];
  totalTimeoutMs: number;
  stopOnDeny: boolean;
  verifyCriteria: VerifyCriteria;
  errorFormat: "authgear" | "skygear";
}

/** All that `before()` needs. It reads memory, and writes only when a block of `seq` runs out. */
export function planBefore(instance: AppInstance, type: string, keyHash?: string): BeforePlan {
  authorize(instance, keyHash);
  const { config, sequence } = instance.state;
  const app = config.current;
  const { before, verify_criteria, error_format } = app.settings;
  const handlers = config
    .subscribers(config.type(type, "type"))
    .filter(({ enabled }) => enabled)
    .map((handler) => ({
      ...toTarget(app, handler, "before"),
      key: handler.key,
      skipOnFailure: handler.on_failure === "allow",
    }));
  return {
    seq: handlers.length > 0 ? sequence.next() : 0,
    handlers,
    totalTimeoutMs: Math.round(before.total_timeout_seconds * 1000),
    stopOnDeny: before.stop_on_deny,
    verifyCriteria: verify_criteria,
    errorFormat: error_format,
  };
}
