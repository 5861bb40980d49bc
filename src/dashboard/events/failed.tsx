/** What needs an operator's attention, each with the way to its cause or its cure. */
import type { EventList, EventView } from "../../model/admin/event-views.ts";
import type { HandlerStats } from "../../model/admin/stats-views.ts";
import type { PageContext } from "../context.ts";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Alert, type Html, LinkButton } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { plural } from "../ui/format.ts";
import { Time } from "../ui/values.tsx";

const FAILED_COUNTED = 50;

export function UnhealthyHandler({ c, handler }: { c: PageContext; handler: HandlerStats }): Html {
  const { id, consecutive_failures, last_failure, open_deliveries, held_back_since, after } = handler;
  const events = withQuery(pagePath(c, "events"), { handler: id, status: open_deliveries > 0 ? "pending" : "failed" });
  const actions = (
    <>
      {after.failed + open_deliveries > 0 && <LinkButton href={events}>See its events</LinkButton>}
      {c.var.viewer.canManage && <LinkButton href={pagePath(c, "handlers", id, "test")}>Send a test</LinkButton>}
    </>
  );
  return (
    <Alert tone="bad" title={`${id} is unhealthy`} actions={actions}>
      {plural(consecutive_failures, "failure")} in a row
      {last_failure && (
        <>
          , the last <Time at={last_failure.at} />: {last_failure.error}
        </>
      )}
      .{held_back_since && " Its backlog is held back, and goes out by itself once it answers again."}
    </Alert>
  );
}

function ReplayFailed({ c }: { c: PageContext }): Html {
  return (
    <Action to={pagePath(c, "replays")} fields={{ status: "failed" }} look="primary">
      Replay all failed
    </Action>
  );
}

/** Absent if D1 is down: health comes from the app's object, and is still worth showing then. */
export function readFailedEvents(c: PageContext): Promise<EventList | undefined> {
  const query = { status: "failed", order: "desc", limit: FAILED_COUNTED };
  return c.var.api.get<EventList>(apiPath(c, "events"), query).catch(() => undefined);
}

interface FailedProps {
  c: PageContext;
  list: EventList | undefined;
  handlers: HandlerStats[];
}

/** Failures of a handler that has since been removed are left out: nothing can be done about them. */
export function FailedEvents({ c, list, handlers }: FailedProps): Html {
  if (!list)
    return <Alert tone="warn">The stored events cannot be read right now, so failed ones are not shown.</Alert>;
  const failedFor = ({ deliveries }: EventView): string[] =>
    deliveries
      .filter(({ handler, status }) => status === "failed" && handlers.some(({ id }) => id === handler))
      .map(({ handler }) => handler);
  const failed = list.events.map(failedFor).filter((ids) => ids.length > 0);
  const actions = (
    <>
      <LinkButton href={withQuery(pagePath(c, "events"), { status: "failed" })}>See failed events</LinkButton>
      {c.var.viewer.canManage && <ReplayFailed c={c} />}
    </>
  );
  const title = `${list.next_cursor ? "At least " : ""}${plural(failed.length, "event")} failed for good`;
  return (
    <>
      {failed.length > 0 && (
        <Alert tone="warn" title={title} actions={actions}>
          Retries to {[...new Set(failed.flat())].join(", ")} ran out. Mend the cause, then replay them.
        </Alert>
      )}
    </>
  );
}
