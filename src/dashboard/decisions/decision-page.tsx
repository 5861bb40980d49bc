import type { DecisionDetail, DecisionStep } from "../../model/admin/decision-views.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig } from "../request/api-client.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { DecisionActions } from "../rules/from-decision.tsx";
import { Card, Empty, Heading, type Html } from "../ui/blocks.tsx";
import { formatDuration, formatTime } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { PersonLink } from "../ui/lists.tsx";
import { Status, TONES } from "../ui/values.tsx";

const SAID: Record<DecisionStep["outcome"], string> = {
  allowed: "allowed it",
  denied: "denied it",
  would_deny: "would have denied it",
  failed: "failed",
  skipped: "failed, and was skipped as its settings say",
};

function StepItem({ c, step }: { c: PageContext; step: DecisionStep }): Html {
  const { handler = "", rule, mode, outcome, status_code, duration_ms, reason, error, warning, mutated } = step;
  return (
    <li class={TONES[outcome]}>
      <div>
        <a class="name" href={rule ? pagePath(c, "rules", rule) : pagePath(c, "handlers", handler)}>
          {rule ?? handler}
        </a>{" "}
        <span class="toned">{SAID[outcome]}</span>
        <small>
          {rule
            ? "Rule"
            : `${status_code === null ? "No answer" : `Status ${status_code}`} · ${formatDuration(duration_ms)}`}
          {mode && " · only monitors"}
          {mutated.length > 0 && ` · ${mode ? "would have changed" : "changed"} ${mutated.join(", ")}`}
        </small>
      </div>
      {[reason, error, warning].map((text) => text && <pre>{text}</pre>)}
    </li>
  );
}

async function show(c: PageContext): Promise<Response> {
  const [decision, config] = await Promise.all([
    c.var.api.get<DecisionDetail>(apiPath(c, "decisions", param(c, "id"))),
    readConfig(c),
  ]);
  const { id, seq, type, at, outcome, user_id, email, request_id, ip_address, duration_ms, steps } = decision;
  const facts = {
    "Email address": email && <PersonLink c={c} email={email} />,
    ...(decision.new_email && { "New email address": <PersonLink c={c} email={decision.new_email} /> }),
    "User id": user_id && <PersonLink c={c} user={user_id} />,
    "Request id": request_id,
    "IP address": ip_address,
    "Time added": formatDuration(duration_ms),
  };
  return render(
    c,
    { title: type, tab: "Decisions" },
    <>
      <Heading title={type} about={`#${seq} · ${id} · ${formatTime(at)}`} actions={<Status of={outcome} />} />
      <div class="columns">
        <Card title="Rules and handlers" about="In order">
          {steps.length === 0 ? (
            <Empty title="No rule objected, and no handler was called" />
          ) : (
            <ol class="timeline">
              {steps.map((step) => (
                <StepItem c={c} step={step} />
              ))}
            </ol>
          )}
        </Card>
        <Card title="Operation" about="Its payload is never stored">
          <dl class="facts">
            {Object.entries(facts).map(([name, value]) => (
              <>
                <dt>{name}</dt>
                <dd>{value || "–"}</dd>
              </>
            ))}
          </dl>
        </Card>
      </div>
      <DecisionActions c={c} config={config} decision={decision} />
    </>,
  );
}

export function addDecisionPage(pages: Pages): void {
  pages.get("/admin/apps/:app/decisions/:id", show);
}
