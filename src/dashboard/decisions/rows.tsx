import type { DecisionList, DecisionStep, DecisionView } from "../../model/admin/decision-views.ts";
import type { PageContext, Query } from "../context.ts";
import { readPage } from "../request/lists.ts";
import { pagePath } from "../request/paths.ts";
import { Alert, type Html, Table } from "../ui/blocks.tsx";
import { formatDuration, formatTime, plural } from "../ui/format.ts";
import { PersonLink } from "../ui/lists.tsx";
import { Status, Time, TONES } from "../ui/values.tsx";

const MAX_CAUSE_LENGTH = 200;

export const WHAT_IS_RECORDED = {
  problems: "Denials and failures are recorded; operations that every rule and handler allowed are only counted.",
  all: "Every decision is recorded.",
  off: "Recording is off in the settings, so decisions are only counted.",
};

export function readDecisions(c: PageContext, query: Query): Promise<DecisionList> {
  return readPage<DecisionList>(c, "decisions", query);
}

function StepLine({ handler, rule, mode, outcome, status_code, reason, error, warning }: DecisionStep): Html {
  const said = outcome.replace("_", " ");
  return (
    <li>
      <span class={`badge ${TONES[outcome]}`}>
        {rule
          ? `rule ${rule}: ${said}`
          : `${handler}${mode ? " (monitor)" : ""}: ${said} · ${status_code ?? "no answer"}`}
      </span>{" "}
      {(reason ?? error)?.slice(0, MAX_CAUSE_LENGTH)} {warning}
    </li>
  );
}

export function DecisionRow(props: { c: PageContext; decision: DecisionView; marked?: boolean }): Html {
  const { c, decision, marked } = props;
  const { id, seq, type, at, outcome, user_id, email, duration_ms, steps } = decision;
  return (
    <tr aria-current={marked ? "true" : undefined}>
      <td>
        <a class="name" href={pagePath(c, "decisions", id)}>
          {type}
        </a>
        <small>
          #{seq} · <Time at={at} /> · {formatDuration(duration_ms)}
        </small>
      </td>
      <td>
        <Status of={outcome} />
      </td>
      <td>
        <PersonLink c={c} user={user_id} email={email} />
      </td>
      <td>
        <ul class="steps">
          {steps.map((step) => (
            <StepLine {...step} />
          ))}
        </ul>
      </td>
    </tr>
  );
}

export function DecisionTable({ c, decisions }: { c: PageContext; decisions: DecisionView[] }): Html {
  return (
    <Table columns={["Operation", "Outcome", "Person", "Rules and handlers"]} stacked>
      {decisions.map((decision) => (
        <DecisionRow c={c} decision={decision} />
      ))}
    </Table>
  );
}

export function Unrecorded({ of }: { of: DecisionList["unrecorded"] }): Html | null {
  if (!of) return null;
  return (
    <Alert tone="warn" title={`${plural(of.count, "decision was", "decisions were")} only counted`}>
      Between {formatTime(of.first_at)} and {formatTime(of.last_at)} this app had more than the 600 a minute that are
      recorded. The rest are in the overview's figures, but in no list.
    </Alert>
  );
}
