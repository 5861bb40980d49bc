import type { AppDocument } from "../../config/app-config.ts";
import { FORMAT_NAMES } from "../../wire/formats/index.ts";
import type { PageContext } from "../context.ts";
import { pagePath } from "../request/paths.ts";
import { Card, type Html } from "../ui/blocks.tsx";
import { Check, Field } from "../ui/fields.tsx";
import { TypeChoices } from "./type-choices.tsx";

const ON_FAILURE = [
  ["deny", "Fail the operation"],
  ["allow", "Go on without this handler"],
] as const;
const MODES = [
  ["enforce", "Decides"],
  ["monitor", "Is only recorded (monitor)"],
] as const;
const RETRIES = [
  ["0", "Never"],
  ["1", "Once"],
  ["2", "Up to twice"],
] as const;

interface Props {
  c: PageContext;
  config: AppDocument;
  values: URLSearchParams;
  /** What is said of the filter as it stands. */
  matches: string;
  isNew?: boolean;
}

export function HandlerFields({ c, config, values, matches, isNew }: Props): Html {
  const { isAdmin, canManage } = c.var.viewer;
  const keeping = `a name without a value keeps its stored one${isAdmin ? "" : ", unless the URL moves to another origin"}`;
  return (
    <>
      <Card title="Endpoint">
        <div class="fields">
          {isNew && <Field name="id" label="Id" placeholder="crm" hint="It cannot be changed later." required />}
          <Field
            name="url"
            label="URL"
            placeholder="https://crm.example.com/hook"
            hint={canManage ? undefined : "Parts that may be a credential are hidden from a read-only key."}
            required
          />
          <Field
            name="format"
            label="Format"
            options={FORMAT_NAMES}
            hint="standard is the Standard Webhooks body. For mails and chat notices, the list of handlers has shorter forms."
          />
        </div>
        <Field
          name="headers"
          label="Extra headers"
          type="lines"
          placeholder="Authorization: Bearer …"
          hint={`One a line. Values are stored encrypted and never shown; ${keeping}.`}
        />
        {isNew && (
          <Field name="secret" label="Signing secret" type="password" hint="Leave it empty to have one generated." />
        )}
      </Card>
      <Card title="Events">
        <TypeChoices config={config} chosen={values.getAll("types")} />
        <Field
          name="events"
          label="Patterns"
          placeholder="after_user_*, after_session_*"
          hint="Prefixes that end in *. A lone * is every AFTER event but alerts and those that carry a token. Tick BEFORE types one by one: the receiver must decide on each type that it gets."
        />
        <Field
          name="filter"
          label="Filter"
          type="lines"
          placeholder='{ "payload.user.email": { "$endsWith": "@shop.example" } }'
          hint="JSON in MongoDB's query syntax, over type, payload and context. The handler gets only what matches, and other operations go through without its check."
        />
        <output id="filter-count" data-from={pagePath(c, "filter-matches")}>
          {matches}
        </output>
      </Card>
      <Card title="Delivery">
        <div class="fields">
          <Field name="timeout_seconds" label="Timeout (seconds)" type="number" placeholder="The app's" />
          <Field name="max_concurrency" label="Requests in flight, at most" type="number" required />
          <Field name="max_per_second" label="Requests a second, at most" type="number" placeholder="No limit" />
        </div>
        <div class="fields">
          <Field
            name="mode"
            label="Its answer to a BEFORE call"
            options={MODES}
            hint="A handler that monitors is asked afterwards, and delays nobody."
          />
          <Field
            name="on_failure"
            label="If a BEFORE call fails"
            options={ON_FAILURE}
            hint="Going on lets anyone through while it is down. A denial always counts."
          />
          <Field
            name="before_retries"
            label="Ask again after a broken connection"
            options={RETRIES}
            hint="BEFORE calls only, within the timeouts. Also after a 502, 503, 504 or 52x."
          />
        </div>
        <Check
          name="enabled"
          label="Enabled"
          hint={
            isNew
              ? "A handler with BEFORE types always starts paused, so that you can test it before it decides on sign-ins."
              : "While it is paused, operations go through unchecked by it, and its AFTER events wait."
          }
        />
        <Check name="ordered" label="Ordered" hint="Each user's events arrive one at a time, in order." />
        <Check
          name="disable_on_gone"
          label="Pause when it answers 410 Gone"
          hint="Its events then wait. Not for a handler that takes BEFORE events."
        />
      </Card>
    </>
  );
}
