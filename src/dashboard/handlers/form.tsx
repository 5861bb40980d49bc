/** A handler's form, and the way between its values and the API's. */
import type { AppDocument } from "../../config/app-config.ts";
import type { HandlerInput } from "../../config/schema.ts";
import { invalid } from "../../model/errors.ts";
import { isBeforeType, knownTypes } from "../../model/events/event-types.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { FORMAT_NAMES } from "../../wire/formats/index.ts";
import { listOf, numberOf, textOf, toForm } from "../request/forms.ts";
import { Card, type Html } from "../ui/blocks.tsx";
import { Check, Field } from "../ui/fields.tsx";

export function handlerToForm({ secret: _secret, ...handler }: HandlerInput, version: number): URLSearchParams {
  const { events, headers } = handler;
  return toForm({
    ...handler,
    version,
    events: events.filter((pattern) => pattern.endsWith("*")).join(", "),
    types: events.filter((pattern) => !pattern.endsWith("*")),
    headers: Object.keys(headers)
      .map((name) => `${name}:`)
      .join("\n"),
  });
}

/** A name with no value keeps the stored one, which is never shown. */
function headersOf(text: string): Record<string, string | null> {
  const lines = text.split(/\r?\n/).filter((line) => line.trim());
  const entries = lines.map((line, index) => {
    const [, name, value] = /^([^:]+):(.*)$/.exec(line) ?? [];
    if (name !== undefined) return [name.trim(), value?.trim() || null];
    throw invalid("InvalidInput", [{ path: "headers", message: `line ${index + 1} must read Name: value` }]);
  });
  return Object.fromEntries(entries);
}

export function handlerFromForm(form: URLSearchParams): JsonObject {
  return {
    url: textOf(form, "url"),
    events: [...new Set([...listOf(form, "events"), ...listOf(form, "types")])],
    format: textOf(form, "format"),
    secret: form.get("secret") || undefined,
    headers: headersOf(textOf(form, "headers")),
    timeout_seconds: numberOf(form, "timeout_seconds"),
    on_failure: textOf(form, "on_failure"),
    enabled: form.has("enabled"),
    max_concurrency: numberOf(form, "max_concurrency"),
    max_per_second: numberOf(form, "max_per_second"),
    ordered: form.has("ordered"),
  };
}

function Types({ legend, types }: { legend: string; types: string[] }): Html {
  return (
    <fieldset>
      <legend>{legend}</legend>
      <div class="checks">
        {types.map((type) => (
          <Check name="types" value={type} label={<code>{type}</code>} />
        ))}
      </div>
    </fieldset>
  );
}

const ON_FAILURE = [
  ["deny", "Fail the operation"],
  ["allow", "Skip this handler"],
] as const;

export function HandlerFields({ config, isNew }: { config: AppDocument; isNew: boolean }): Html {
  const { before = [], after = [] } = Object.groupBy(knownTypes(config), (type) =>
    isBeforeType(type) ? "before" : "after",
  );
  return (
    <>
      <Card title="Endpoint">
        <div class="fields">
          {isNew && <Field name="id" label="Id" placeholder="crm" hint="It cannot be changed later." required />}
          <Field name="url" label="URL" placeholder="https://crm.example.com/hook" required />
          <Field name="format" label="Format" options={FORMAT_NAMES} />
        </div>
        <Field
          name="headers"
          label="Extra headers"
          type="lines"
          placeholder="Authorization: Bearer …"
          hint="One a line. Values are stored encrypted and never shown; a name without a value keeps its stored one."
        />
        {isNew && (
          <Field name="secret" label="Signing secret" type="password" hint="Leave it empty to have one generated." />
        )}
      </Card>
      <Card title="Events">
        <Types legend="BEFORE: asked first, and may deny or change the operation" types={before} />
        <Types legend="AFTER: stored, and retried until delivered" types={after} />
        <Field
          name="events"
          label="Patterns"
          placeholder="after_user_*, before_*"
          hint="Prefixes that end in *. A lone * is every AFTER event that carries no token."
        />
      </Card>
      <Card title="Delivery">
        <div class="fields">
          <Field name="timeout_seconds" label="Timeout (seconds)" type="number" placeholder="The app's" />
          <Field name="max_concurrency" label="Requests in flight, at most" type="number" required />
          <Field name="max_per_second" label="Requests a second, at most" type="number" placeholder="No limit" />
          <Field name="on_failure" label="If a BEFORE call fails" options={ON_FAILURE} />
        </div>
        <Check name="enabled" label="Enabled" hint="While paused it is not asked, and its AFTER events wait." />
        <Check name="ordered" label="Ordered" hint="Each user's events arrive one at a time, in order." />
      </Card>
    </>
  );
}
