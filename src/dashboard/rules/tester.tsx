import type { AppDocument } from "../../config/app-config.ts";
import type { RuleTestResult } from "../../model/admin/rule-views.ts";
import { ServiceError } from "../../model/errors.ts";
import { isOccasion } from "../../model/rules/occasions.ts";
import { DEFAULT_MESSAGE } from "../../model/rules/schema.ts";
import { type PageContext, queryOf } from "../context.ts";
import { textOf } from "../request/forms.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Alert, Card, type Html } from "../ui/blocks.tsx";
import { Field, Form } from "../ui/fields.tsx";
import { OCCASION_LABELS } from "./words.ts";

/** `undefined` until the form has been sent. */
export type Trial = RuleTestResult | ServiceError | undefined;

export async function runTrial(c: PageContext): Promise<Trial> {
  const values = queryOf(c);
  if (!values.has("on")) return undefined;
  const body = Object.fromEntries(
    ["email", "ip", "country", "on"].map((name) => [name, textOf(values, name) || undefined]),
  );
  return c.var.api.call<RuleTestResult>("POST", apiPath(c, "rules", "test"), { body }).catch((error: unknown) => {
    if (error instanceof ServiceError && error.status === 400) return error;
    throw error;
  });
}

function Verdict({ config, allowed, rule }: RuleTestResult & { config: AppDocument }): Html {
  if (!allowed) {
    return (
      <Alert tone="warn" title={`Denied by ${rule}`}>
        The user is told: {config.rules.find(({ id }) => id === rule)?.message ?? DEFAULT_MESSAGE}
      </Alert>
    );
  }
  return (
    <Alert tone={rule ? "busy" : "good"} title="Allowed">
      {rule ? `The rule ${rule} only monitors, and would deny it.` : "No rule denies it. A handler still may."}
    </Alert>
  );
}

export function Tester({ c, config, trial }: { c: PageContext; config: AppDocument; trial: Trial }): Html {
  const types = new Set(config.rules.flatMap(({ on }) => on.filter((name) => !isOccasion(name))));
  const refusal = trial instanceof ServiceError ? trial : undefined;
  return (
    <div id="tester">
      <Card title="Try the rules" about="Nothing is counted or recorded, and no handler is asked.">
        {trial && !(trial instanceof ServiceError) && <Verdict config={config} {...trial} />}
        <Form method="get" action={`${pagePath(c, "rules")}#tester`} values={queryOf(c)} refusal={refusal}>
          <div class="filters">
            <Field name="email" label="Email address" placeholder="kim@x.example" />
            <Field name="ip" label="IP address" placeholder="203.0.113.7" />
            <Field name="country" label="Country" placeholder="DE" />
            <Field name="on" label="Operation" options={[...Object.entries(OCCASION_LABELS), ...types]} />
            <button type="submit">Try</button>
          </div>
        </Form>
      </Card>
    </div>
  );
}
