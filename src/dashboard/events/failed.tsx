/** The events whose retries ran out, and that nobody has delivered since. */
import type { EventList } from "../../model/admin/event-views.ts";
import { type Declaring, findType } from "../../model/events/catalog.ts";
import type { PageContext } from "../context.ts";
import { ifReadable } from "../request/lists.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import { Alert, type Html, LinkButton } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { plural } from "../ui/format.ts";

const FAILED_COUNTED = 50;

export interface StillFailed {
  events: { type: string; handlers: string[] }[];
  more: boolean;
}

/** Absent if D1 does not answer. */
export function readFailedEvents(c: PageContext, eventsPath: string): Promise<EventList | undefined> {
  return ifReadable(c.var.api.get<EventList>(eventsPath, { status: "failed", order: "desc", limit: FAILED_COUNTED }));
}

/** Leaves out erased events, and failures of a removed handler: nothing can be done about them. */
export function stillFailed(list: EventList | undefined, current: { id: string }[]): StillFailed | undefined {
  const events = list?.events.flatMap(({ type, deliveries, erased }) => {
    const failed = deliveries.filter(({ status }) => status === "failed").map(({ handler }) => handler);
    const handlers = failed.filter((handler) => current.some(({ id }) => id === handler));
    return erased || handlers.length === 0 ? [] : [{ type, handlers }];
  });
  return events && { events, more: list?.next_cursor !== null };
}

/** Whether the count of deliveries that gave up still calls for action. */
export function isUnmended(gaveUp: number, failed: StillFailed | undefined): boolean {
  return gaveUp > 0 && (failed === undefined || failed.events.length > 0 || failed.more);
}

interface FailedProps {
  c: PageContext;
  config: Declaring;
  failed: StillFailed | undefined;
  /** Whether any gave up in the period shown. */
  recent: boolean;
}

export function FailedEvents({ c, config, failed, recent }: FailedProps): Html | null {
  if (!failed)
    return <Alert tone="warn">The stored events cannot be read right now, so failed ones are not shown.</Alert>;
  const { events, more } = failed;
  const worthReplaying = more || events.some(({ type }) => !findType(config, type)?.secret_fields.length);
  // Old reset mails are best left unsent, so they do not keep a warning up until they are purged.
  if (events.length === 0 || !(worthReplaying || recent)) return null;
  const actions = (
    <>
      <LinkButton href={withQuery(pagePath(c, "events"), { status: "failed" })}>See failed events</LinkButton>
      {c.var.viewer.canManage && (
        <Action to={pagePath(c, "replays")} fields={{ status: "failed" }} look={worthReplaying ? "primary" : undefined}>
          Replay all failed
        </Action>
      )}
    </>
  );
  const title = `${more ? "At least " : ""}${plural(events.length, "event")} failed for good`;
  return (
    <Alert tone="warn" title={title} actions={actions}>
      Not delivered to {[...new Set(events.flatMap(({ handlers }) => handlers))].join(", ")}.{" "}
      {worthReplaying
        ? "Mend the cause, then replay them. You see the count before anything is sent."
        : "Each carries a token or a code, so it is better that their users ask for new ones."}
    </Alert>
  );
}
