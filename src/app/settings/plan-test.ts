import { toTarget } from "../../config/app-config.ts";
import { formatProblem } from "../../config/event-rules.ts";
import { findHandler } from "../../config/revise.ts";
import { invalid } from "../../model/errors.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import type { EventType } from "../../model/events/declaration.ts";
import { type Target, withOpenUrl } from "../../platform/targets.ts";
import type { AppInstance } from "../instance.ts";

export interface TestPlan {
  target: Target;
  type: string;
  /** Absent from an object that still runs release 1. */
  eventType?: EventType;
}

/** Without a type, the first that the handler subscribes to. */
export async function planTest({ state, env }: AppInstance, id: string, wanted?: string): Promise<TestPlan> {
  const app = state.config.current;
  const handler = findHandler(app.handlers, id);
  const type = wanted ?? (subscribedTypes(app.settings, handler)[0] as EventType).name;
  const eventType = state.config.type(type, "type");
  const message = formatProblem(handler.format, eventType);
  if (message) throw invalid("InvalidInput", [{ path: "type", message }]);
  const target = toTarget(app, handler, eventType.blocking ? "before" : "after");
  return { target: await withOpenUrl(env, app.id, target), type, eventType };
}
