import type { EventList, EventView } from "../../model/admin/event-views.ts";
import { appPath } from "../config/read-app.ts";
import { ServiceApi } from "../service-api.ts";
import { oneLine, printToStderr } from "../terminal.ts";
import { type FilterOptions, filterOf } from "./filter.ts";
import { type OutputOptions, printResult } from "./output.ts";

const MAX_PAGE_EVENTS = 1000;
const HEADINGS = ["SEQ", "ACCEPTED", "TYPE", "STATUS", "PERSON", "ID", "LAST ERROR"];

interface ListOptions extends FilterOptions, OutputOptions {
  order?: string;
  limit: number;
  cursor?: string;
}

/** A page can be short or empty before the end, so one request is not enough. */
async function readPages(api: ServiceApi, app: string, options: ListOptions): Promise<EventList> {
  const { order = options.afterSeq === undefined ? "desc" : "asc" } = options;
  const list: EventList = { events: [], next_cursor: options.cursor ?? null };
  do {
    const limit = Math.min(options.limit - list.events.length, MAX_PAGE_EVENTS);
    const query = new URLSearchParams({ order, details: "true", limit: String(limit) });
    for (const [name, value] of Object.entries(filterOf(options))) query.set(name, String(value));
    if (list.next_cursor !== null) query.set("cursor", list.next_cursor);
    const page = await api.call<EventList>("GET", `${appPath(app)}/events?${query}`);
    list.events.push(...page.events);
    list.next_cursor = page.next_cursor;
  } while (list.next_cursor !== null && list.events.length < options.limit);
  return list;
}

function rowOf({ seq, accepted_at, type, status, email, person, erased, id, deliveries }: EventView): string[] {
  const errors = deliveries.flatMap(({ handler, status, cause, last_attempt }) => {
    const error = status !== "delivered" && (cause ?? last_attempt?.error);
    return error ? `${handler}: ${error}` : [];
  });
  const who = erased ? "(erased)" : (email ?? person ?? "-");
  return [String(seq), accepted_at.replace(/\.\d+Z$/, "Z"), type, status, who, id, errors.join("; ")].map(oneLine);
}

function tableOf(rows: string[][]): string {
  const widths = HEADINGS.map((_, column) => rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0));
  const padded = rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)));
  return padded.map((row) => row.join("  ").trimEnd()).join("\n");
}

export async function listEvents(app: string, options: ListOptions): Promise<void> {
  const list = await readPages(new ServiceApi(), app, options);
  const { events, next_cursor } = list;
  await printResult(options, list, events.length > 0 ? tableOf([HEADINGS, ...events.map(rowOf)]) : "No event matches.");
  if (next_cursor === null || options.json) return;
  printToStderr(oneLine(`There may be more. Raise --limit, or add --cursor ${next_cursor}`));
}
