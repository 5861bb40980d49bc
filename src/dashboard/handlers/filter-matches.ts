/** Tries a handler's filter on the newest stored events. */
import * as z from "zod";
import type { AppDocument } from "../../config/app-config.ts";
import { ServiceError } from "../../model/errors.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import { matchesFilter } from "../../model/events/filter.ts";
import { findMistake } from "../../model/events/filter-mistakes.ts";
import { filterSchema } from "../../model/events/filter-schema.ts";
import { stringifyJson } from "../../model/json/json.ts";
import { validate } from "../../model/values/validation.ts";
import type { PageContext, Pages } from "../context.ts";
import { readEvents } from "../events/rows.tsx";
import { readConfig } from "../request/api-client.ts";
import { ifReadable } from "../request/lists.ts";
import { plural } from "../ui/format.ts";
import { eventsOf, handlerFilterOf } from "./form-values.ts";

const EVENTS_TRIED = 100;
const formSchema = z.object({ filter: filterSchema.nullable() });

async function countMatches(c: PageContext, config: AppDocument, form: URLSearchParams): Promise<string> {
  const { filter } = validate(formSchema, { filter: handlerFilterOf(form) });
  if (!filter) return "";
  const mistake = findMistake(config, { events: eventsOf(form) }, filter);
  if (mistake)
    return `${mistake.certain ? "This cannot match as it is meant to" : "This may be a mistake"}: ${mistake.message}`;
  const list = await ifReadable(readEvents(c, { limit: EVENTS_TRIED, details: false }));
  if (!list) return "The stored events cannot be read right now, so matches are not counted.";
  if (list.events.length === 0) return "There is no stored event to try it on yet.";
  const text = stringifyJson(filter);
  const matching = list.events.filter(({ type, payload, context }) => matchesFilter(text, { type, payload, context }));
  const types = subscribedTypes(config, { events: eventsOf(form) });
  const taken = matching.filter((event) => types.some(({ name }) => name === event.type)).length;
  return [
    `${matching.length} of the last ${plural(list.events.length, "event")} would match`,
    taken < matching.length ? `, ${taken} of them of a type that it takes.` : ".",
    types.some(({ blocking }) => blocking) ? " BEFORE events are not stored, so they are not counted." : "",
  ].join("");
}

/** A sentence about the filter in this form: how many events it matches, or what is wrong with it. */
export function describeMatches(c: PageContext, config: AppDocument, form: URLSearchParams): Promise<string> {
  return countMatches(c, config, form).catch((error: unknown) => {
    if (error instanceof ServiceError) return error.message;
    throw error;
  });
}

export function addFilterMatches(pages: Pages): void {
  pages.post("/admin/apps/:app/filter-matches", async (c) => {
    if (!c.var.viewer.canManage) throw new ServiceError("AccessDenied", "This key cannot edit handlers.");
    return c.text(await describeMatches(c, await readConfig(c), c.var.form), 200, { "cache-control": "no-store" });
  });
}
