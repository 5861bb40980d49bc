import { toTarget } from "../../config/app-config.ts";
import { findHandler } from "../../config/revise.ts";
import { invalid } from "../../model/errors.ts";
import { isBeforeType, knownTypes, subscribes } from "../../model/events/event-types.ts";
import type { Target } from "../../platform/targets.ts";
import { FORMATS } from "../../wire/formats/index.ts";
import type { AppInstance } from "../instance.ts";

/** Without a type, the first that the handler subscribes to. */
export function planTest({ state }: AppInstance, id: string, wanted?: string): { target: Target; type: string } {
  const app = state.config.current;
  const handler = findHandler(app.handlers, id);
  const type = wanted ?? (knownTypes(app.settings).find((known) => subscribes(handler, known)) as string);
  state.config.type(type, "type");
  if (isBeforeType(type) && !FORMATS[handler.format].before) {
    throw invalid("InvalidInput", [{ path: "type", message: `the ${handler.format} format has no BEFORE events` }]);
  }
  return { target: toTarget(app, handler, isBeforeType(type) ? "before" : "after"), type };
}
