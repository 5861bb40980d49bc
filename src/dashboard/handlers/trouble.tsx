/** What is wrong with a handler, each with the way to its cause or its cure. */
import type { HandlerStats } from "../../model/admin/stats-views.ts";
import type { PageContext } from "../context.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import { Alert, type Html, LinkButton } from "../ui/blocks.tsx";
import { plural } from "../ui/format.ts";
import { Time } from "../ui/values.tsx";
import { type HandlerState, operationsOf, whatItGuards } from "./state.ts";
import { type From, PauseOrResume, SkipFailures } from "./switches.tsx";

interface Props {
  c: PageContext;
  handler: HandlerState;
  from: From;
}

function LastFailure({ of }: { of: HandlerStats["last_failure"] }): Html | null {
  if (!of) return null;
  return (
    <>
      The last was <Time at={of.at} />: {of.error}.
    </>
  );
}

function SendTest({ c, handler }: Props): Html | null {
  if (!c.var.viewer.canManage) return null;
  return <LinkButton href={pagePath(c, "handlers", handler.id, "test")}>Send a test</LinkButton>;
}

function WaysOut(props: Props): Html {
  const { c, handler } = props;
  const { canManage } = c.var.viewer;
  return (
    <ul class="ways">
      <li>
        <p>
          <b>
            Set <code>on_failure: "allow"</code>.
          </b>{" "}
          It is still asked and its denials still count, so checks return when it does. The risk: whenever it fails,
          anyone gets through. If it hangs, each operation waits for its timeout, and still fails if it reaches the
          app's total timeout.
        </p>
        {canManage && <SkipFailures {...props} />}
      </li>
      <li>
        <p>
          <b>Pause it.</b> It is not asked, so nothing waits for it. The risk: every operation goes through unchecked
          and without its changes, until you resume it.{handler.afterTypes.length > 0 && " Its AFTER events wait."}
        </p>
        {canManage && <PauseOrResume {...props} />}
      </li>
    </ul>
  );
}

function failsOperations({ on_failure, mode }: HandlerState): boolean {
  return on_failure === "deny" && mode !== "monitor";
}

function FailingBefore(props: Props): Html {
  const { c, handler } = props;
  const { id, mode, stats } = handler;
  const blocks = failsOperations(handler);
  const actions = (
    <>
      <LinkButton href={withQuery(pagePath(c, "decisions"), { handler: id })}>See its decisions</LinkButton>
      <SendTest {...props} />
      {!blocks && c.var.viewer.canManage && <PauseOrResume {...props} />}
    </>
  );
  const title = blocks
    ? `${whatItGuards(handler)} are failing, because ${id} fails`
    : `${id} is failing, and is being skipped`;
  return (
    <Alert tone={blocks ? "bad" : "warn"} title={title} actions={actions} footer={blocks && <WaysOut {...props} />}>
      {blocks
        ? `It is asked for ${operationsOf(handler)}.`
        : mode === "monitor"
          ? "It only monitors, so no operation is affected."
          : `Operations go through unchecked (${operationsOf(handler)}), unless they reach the total timeout.`}{" "}
      {plural(stats.before.consecutive_failures, "failure")} in a row. <LastFailure of={stats.before.last_failure} />
    </Alert>
  );
}

function PausedBefore(props: Props): Html {
  const { c, handler } = props;
  return (
    <Alert
      tone="warn"
      title={`${handler.id} is paused`}
      actions={c.var.viewer.canManage && <PauseOrResume {...props} />}
    >
      Operations go through unchecked ({operationsOf(handler)}).
    </Alert>
  );
}

/** Also what a 410 leaves behind. */
function PausedWithBacklog(props: Props): Html {
  const { c, handler } = props;
  return (
    <Alert
      tone="idle"
      title={`${handler.id} is paused`}
      actions={c.var.viewer.canManage && <PauseOrResume {...props} />}
    >
      {plural(handler.stats.open_deliveries, "delivery waits", "deliveries wait")} until it is resumed. The{" "}
      <a href={pagePath(c, "history")}>history</a> says who paused it.
    </Alert>
  );
}

function UnhealthyAfter(props: Props): Html {
  const { c, handler } = props;
  const { id, open_deliveries, held_back_since, after } = handler.stats;
  const events = withQuery(pagePath(c, "events"), { handler: id, status: open_deliveries > 0 ? "pending" : "failed" });
  const actions = (
    <>
      {after.failed + open_deliveries > 0 && <LinkButton href={events}>See its events</LinkButton>}
      <SendTest {...props} />
    </>
  );
  return (
    <Alert tone="bad" title={`${id} is unhealthy`} actions={actions}>
      {plural(after.consecutive_failures, "failure")} in a row. <LastFailure of={after.last_failure} />
      {held_back_since && " Its backlog is held back, and goes out by itself once it answers again."}
    </Alert>
  );
}

function Slowed({ handler: { id, stats } }: Props): Html {
  return (
    <Alert tone="idle" title={`${id} has asked for a break`}>
      It answered with Retry-After, so its deliveries go on {stats.slowed_until && <Time at={stats.slowed_until} />}.
    </Alert>
  );
}

function Warned(props: Props): Html {
  const { c, handler } = props;
  const { id, stats } = handler;
  const misconfigured = isMisconfigured(handler);
  const actions = (
    <>
      {misconfigured && <SendTest {...props} />}
      {c.var.viewer.canManage && <LinkButton href={`${pagePath(c, "handlers", id)}#settings`}>Edit {id}</LinkButton>}
    </>
  );
  const title = misconfigured
    ? `Operations are refused, because ${id} is misconfigured`
    : `${id} may not do what you expect`;
  return (
    <Alert tone={misconfigured ? "bad" : "warn"} title={title} actions={actions}>
      {stats.warnings.map((warning) => (
        <p>{warning}</p>
      ))}
    </Alert>
  );
}

function isMisconfigured({ stats, mode }: HandlerState): boolean {
  return stats.before.health === "misconfigured" && mode !== "monitor";
}

function waitsPaused({ status, stats }: HandlerState): boolean {
  return status === "paused" && stats.open_deliveries > 0;
}

function failsBefore({ enabled, beforeTypes, stats }: HandlerState): boolean {
  return enabled && beforeTypes.length > 0 && ["failing", "unhealthy"].includes(stats.before.health);
}

/** Whether one of its notices has the button that pauses or resumes it. */
export function hasPauseButton(handler: HandlerState): boolean {
  return failsBefore(handler) || handler.status === "unchecked" || waitsPaused(handler);
}

const WORST_FIRST: [applies: (handler: HandlerState) => boolean, Notice: (props: Props) => Html][] = [
  [(handler) => failsBefore(handler) && failsOperations(handler), FailingBefore],
  [isMisconfigured, Warned],
  [(handler) => failsBefore(handler) && !failsOperations(handler), FailingBefore],
  [({ status }) => status === "unchecked", PausedBefore],
  [({ stats }) => stats.after.health === "unhealthy", UnhealthyAfter],
  [(handler) => handler.stats.warnings.length > 0 && !isMisconfigured(handler), Warned],
  [waitsPaused, PausedWithBacklog],
  [({ enabled, stats }) => enabled && Boolean(stats.slowed_until), Slowed],
];

export function Trouble({ c, handlers, from }: { c: PageContext; handlers: HandlerState[]; from: From }): Html {
  return (
    <>
      {WORST_FIRST.flatMap(([applies, Notice]) =>
        handlers.filter(applies).map((handler) => <Notice c={c} handler={handler} from={from} />),
      )}
    </>
  );
}
