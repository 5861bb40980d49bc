/** The form for an app's settings, and the way between its values and the API's. */
import type { AppDocument } from "../../config/app-config.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { listOf, numberOf, textOf, toForm } from "../request/forms.ts";
import { Card, type Html } from "../ui/blocks.tsx";
import { Check, Field } from "../ui/fields.tsx";

export function settingsToForm({ handlers: _handlers, before, after, retry, ...rest }: AppDocument): URLSearchParams {
  const nested = Object.entries({ before, after, retry }).flatMap(([group, fields]) =>
    Object.entries(fields).map(([name, value]) => [`${group}.${name}`, value]),
  );
  const { origins, event_types, bindings } = rest;
  const lists = Object.entries({ origins, event_types, bindings }).map(([name, items]) => [name, items.join("\n")]);
  return toForm({ ...rest, ...Object.fromEntries([...nested, ...lists]) });
}

export function settingsFromForm(form: URLSearchParams): JsonObject {
  const numbers = (group: string, ...names: string[]): JsonObject =>
    Object.fromEntries(names.map((name) => [name, numberOf(form, `${group}.${name}`)]));
  return {
    before: {
      ...numbers("before", "timeout_seconds", "total_timeout_seconds"),
      stop_on_deny: form.has("before.stop_on_deny"),
    },
    after: numbers("after", "timeout_seconds"),
    retry: {
      ...numbers("retry", "initial_seconds", "max_seconds", "give_up_after_seconds"),
      scope: textOf(form, "retry.scope"),
    },
    retention_days: numberOf(form, "retention_days"),
    verify_criteria: textOf(form, "verify_criteria"),
    error_format: textOf(form, "error_format"),
    origins: listOf(form, "origins"),
    event_types: listOf(form, "event_types"),
    bindings: listOf(form, "bindings"),
  };
}

const SCOPES = [
  ["all", "Also handlers that accepted it"],
  ["failed", "Only the handler that failed"],
] as const;
const CRITERIA = [
  ["any", "Any of verify_info is true"],
  ["all", "All of verify_info are true"],
] as const;

export function SettingsFields({ isAdmin }: { isAdmin: boolean }): Html {
  return (
    <>
      <Card title="BEFORE events">
        <div class="fields">
          <Field name="before.timeout_seconds" label="Timeout of one handler (seconds)" type="number" required />
          <Field name="before.total_timeout_seconds" label="Timeout of all (seconds)" type="number" required />
          <Field name="verify_criteria" label="A user is verified if" options={CRITERIA} />
          <Field name="error_format" label="Format of a denial" options={["authgear", "skygear"]} />
        </div>
        <Check
          name="before.stop_on_deny"
          label="Stop at the first denial"
          hint="Otherwise every handler is asked, so that the user sees every reason."
        />
      </Card>
      <Card title="AFTER events">
        <div class="fields">
          <Field name="retry.initial_seconds" label="First wait before a retry (seconds)" type="number" required />
          <Field name="retry.max_seconds" label="Longest wait (seconds)" type="number" required />
          <Field name="retry.give_up_after_seconds" label="Give up after (seconds)" type="number" required />
          <Field name="retry.scope" label="A retry goes to" options={SCOPES} />
          <Field name="after.timeout_seconds" label="Timeout (seconds)" type="number" required />
          <Field name="retention_days" label="Keep events for (days)" type="number" required />
          <Field name="database" label="Database" hint="Fixed when the app was created." readonly />
        </div>
      </Card>
      <Card title="Names" about="One a line.">
        <div class="fields">
          <Field name="event_types" label="Your own event types" type="lines" placeholder="org.created" />
          <Field
            name="origins"
            label="Origins for URLs given as a path"
            type="lines"
            placeholder="https://example.com"
          />
          <Field
            name="bindings"
            label="Service bindings it may call"
            type="lines"
            placeholder="HANDLER_MAIL"
            hint="Only the admin token can change these."
            readonly={!isAdmin}
          />
        </div>
      </Card>
    </>
  );
}
