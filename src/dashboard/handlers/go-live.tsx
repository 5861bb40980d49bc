/** The way from a paused BEFORE handler to a live one: its secret, a test, and one press. */
import type { PageContext } from "../context.ts";
import { pagePath } from "../request/paths.ts";
import { Alert, type Html, LinkButton } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { type Described, operationsOf } from "./state.ts";

interface Props {
  c: PageContext;
  handler: Described;
  /** Where the viewer is: on the secret's page, or on the test's page before or after a test. */
  step: "secret" | "untested" | "failed" | "passed";
}

const NEXT_STEPS: Record<Props["step"], string> = {
  secret: "Give its secret to the receiver, then send a test.",
  untested: "Test each of these types. Once they pass, you can go live here.",
  failed: "If it were live, operations would fail as this test did. Mend the receiver, then test again.",
  passed: "The test has passed, so it can go live.",
};

export function GoLive({ c, handler, step }: Props): Html | null {
  const { id, enabled, beforeTypes } = handler;
  if (enabled || beforeTypes.length === 0 || !c.var.viewer.canManage) return null;
  const actions =
    step === "passed" ? (
      <Action to={pagePath(c, "handlers", id, "resume")} fields={{ from: "handler" }} look="primary">
        Go live
      </Action>
    ) : (
      step === "secret" && <LinkButton href={pagePath(c, "handlers", id, "test")}>Go on to the test</LinkButton>
    );
  return (
    <Alert tone="warn" title={`${id} is paused, so it checks nothing yet`} actions={actions}>
      Once live, it decides on {operationsOf(handler)}. {NEXT_STEPS[step]}
    </Alert>
  );
}
