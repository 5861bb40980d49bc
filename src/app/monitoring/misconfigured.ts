/** Remembers the blocking types that a handler's receiver has said it cannot decide on. */
import type { Handler } from "../../config/app-config.ts";
import { subscribesTo } from "../../model/events/catalog.ts";
import type { Backlog } from "../delivery/backlog.ts";
import { WARNINGS_SPAN_MS } from "./type-use.ts";

/** Kept with the handler's traffic, which each such refusal saves anyway: when each type was last refused so. */
interface Misconfigurations {
  misconfigured?: Record<string, number>;
}

function refusalsOf(backlog: Backlog, key: string): Map<string, number> {
  return new Map(Object.entries((backlog.traffic(key) as Misconfigurations).misconfigured ?? {}));
}

/** Call for each verdict. A real one on the same type ends the misconfiguration. */
export function noteMisconfiguration(
  backlog: Backlog,
  key: string,
  type: string,
  misconfigured: boolean,
  now: number,
): void {
  const refusals = refusalsOf(backlog, key);
  if (misconfigured) refusals.set(type, now);
  else if (!refusals.delete(type)) return;
  (backlog.editTraffic(key) as Misconfigurations).misconfigured = Object.fromEntries(refusals);
}

/** Only types that the handler still takes, and that it was asked about lately. */
export function misconfiguredTypes(backlog: Backlog, handler: Handler, now: number): string[] {
  return [...refusalsOf(backlog, handler.key)].flatMap(([name, at]) => {
    const type = backlog.config.findType(name);
    return type?.blocking && subscribesTo(handler, type) && at > now - WARNINGS_SPAN_MS ? [name] : [];
  });
}
