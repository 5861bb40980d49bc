import { type EventList, eventView } from "../../model/admin/event-views.ts";
import { stringifyJson } from "../../model/json/json.ts";
import { utf8 } from "../../model/values/bytes.ts";
import { toFailure } from "../../platform/failures.ts";
import { type Api, addRoute, appParams } from "../route.ts";
import { listEvents, listQuery } from "./events.ts";

const NDJSON = "application/x-ndjson";
const PAGE_EVENTS = 500;
/** With a few queries each, well within the 1,000 that an invocation may make. */
const MAX_PAGES = 100;

/** A download that stops short says so in its last line, since its status has long been sent. */
async function* linesOf(
  first: EventList,
  readPage: (cursor: string) => Promise<EventList>,
  app: string,
): AsyncGenerator<Uint8Array> {
  const toLines = (values: readonly unknown[]): Uint8Array =>
    utf8(values.map((value) => `${stringifyJson(value)}\n`).join(""));
  let page = first;
  for (let pages = 1; ; pages++) {
    const { events, next_cursor } = page;
    if (events.length > 0) yield toLines(events);
    if (next_cursor === null) return;
    if (pages === MAX_PAGES) return yield toLines([{ next_cursor }]);
    try {
      page = await readPage(next_cursor);
    } catch (error) {
      return yield toLines([{ next_cursor, error: toFailure(error, app).error }]);
    }
  }
}

export function addDownloadRoute(api: Api): void {
  addRoute(api, {
    operationId: "downloadEvents",
    method: "get",
    path: "/v1/apps/{app}/events.ndjson",
    summary:
      "Download events, one a line. If it stops before the end, its last line has the `next_cursor` to go on from",
    access: "read",
    params: appParams,
    query: listQuery.omit({ limit: true }),
    answer: eventView,
    answerType: NDJSON,
    async handle({ env, params: { app }, query }) {
      const readPage = (cursor?: string): Promise<EventList> =>
        listEvents(env, app, { ...query, cursor, limit: PAGE_EVENTS });
      const lines = linesOf(await readPage(query.cursor), readPage, app);
      const body = new ReadableStream<Uint8Array>({
        async pull(controller) {
          const { done, value } = await lines.next();
          if (done) controller.close();
          else controller.enqueue(value);
        },
      });
      const headers = {
        "content-type": NDJSON,
        "content-disposition": `attachment; filename="${app}-events.ndjson"`,
        "cache-control": "no-store",
        "x-content-type-options": "nosniff",
      };
      return new Response(body, { headers });
    },
  });
}
