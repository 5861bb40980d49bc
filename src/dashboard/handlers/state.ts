import type { AppDocument } from "../../config/app-config.ts";
import type { HandlerInput } from "../../config/schema.ts";
import type { HandlerStats, StatsView } from "../../model/admin/stats-views.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import { occasionOf } from "../../model/rules/occasions.ts";
import type { State } from "../ui/values.tsx";

const TYPES_NAMED = 3;

/** A handler's settings, with the names of the types that it takes in each phase. */
export interface Described extends HandlerInput {
  beforeTypes: string[];
  afterTypes: string[];
}

export interface HandlerState extends Described {
  stats: HandlerStats;
  status: State;
}

export function describe(config: AppDocument, handler: HandlerInput): Described {
  const types = subscribedTypes(config, handler);
  const named = (blocking: boolean): string[] =>
    types.filter((type) => type.blocking === blocking).map(({ name }) => name);
  return { ...handler, beforeTypes: named(true), afterTypes: named(false) };
}

/** A handler that was added or removed between the two reads is left out. */
export function handlerStates(config: AppDocument, { handlers }: StatsView): HandlerState[] {
  return config.handlers.flatMap((handler) => {
    const stats = handlers.find(({ id }) => id === handler.id);
    if (!stats) return [];
    const described = describe(config, handler);
    const status = !handler.enabled && described.beforeTypes.length > 0 ? "unchecked" : stats.health;
    return [{ ...described, stats, status }];
  });
}

export function operationsOf({ beforeTypes }: Described): string {
  const more = beforeTypes.length - TYPES_NAMED;
  return `${beforeTypes.slice(0, TYPES_NAMED).join(", ")}${more > 0 ? ` and ${more} more` : ""}`;
}

/** What fails when a BEFORE handler does, in the words of the people who notice it. */
export function whatItGuards({ beforeTypes }: Described): string {
  const occasions = beforeTypes.map(occasionOf);
  if (occasions.includes("login")) return "Sign-ins";
  if (!occasions.includes("sign_up")) return "Operations";
  return occasions.every((occasion) => occasion === "sign_up") ? "Sign-ups" : "Sign-ups and other operations";
}

/** What follows while it is paused. */
export function whilePaused(handler: Described): string {
  const unchecked = `Operations will go through unchecked by ${handler.id} (${operationsOf(handler)}), those that it would refuse too.`;
  const waiting = "Its AFTER events wait until it is resumed.";
  if (handler.beforeTypes.length === 0) return waiting;
  return handler.afterTypes.length > 0 ? `${unchecked} ${waiting}` : unchecked;
}
