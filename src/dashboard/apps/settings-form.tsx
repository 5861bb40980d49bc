import { Card, type Html } from "../ui/blocks.tsx";
import { Check, Field } from "../ui/fields.tsx";

const LOGGED = [
  ["problems", "Denials and failures"],
  ["all", "Every one"],
  ["off", "None"],
] as const;
const SCOPES = [
  ["all", "Also handlers that accepted it"],
  ["failed", "Only the handler that failed"],
] as const;
const CRITERIA = [
  ["any", "Any of verify_info is true"],
  ["all", "All of verify_info are true"],
] as const;
const EXAMPLE_TYPES = `org.created
{"name": "invoice.sending", "blocking": true, "mutable": ["invoice.note"]}
{"name": "sms.requested", "secret_fields": ["sms.code"]}`;

export function SettingsFields({ isAdmin, databases }: { isAdmin: boolean; databases: string[] }): Html {
  return (
    <>
      <Card title="BEFORE events">
        <div class="fields">
          <Field name="before.timeout_seconds" label="Timeout of one handler (seconds)" type="number" required />
          <Field name="before.total_timeout_seconds" label="Timeout of all (seconds)" type="number" required />
          <Field name="before.log" label="Decisions to record" options={LOGGED} />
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
        </div>
      </Card>
      <Card title="Storage">
        <div class="fields">
          <Field name="retention_days" label="Keep events for (days)" type="number" required />
          <Field
            name="secret_ttl_seconds"
            label="Wipe tokens and codes after (seconds)"
            type="number"
            placeholder="Never"
            hint="A reset mail that is not delivered by then fails, rather than arriving with a dead link."
          />
          <Field
            name="database"
            label="Database"
            options={isAdmin ? databases : undefined}
            readonly={!isAdmin}
            hint="New events go there; older ones stay where they are. Admin token only."
          />
          <Field
            name="spare_databases"
            label="Spare databases"
            type="lines"
            placeholder="DB_2"
            readonly={!isAdmin}
            hint="D1 bindings, one a line. The app moves on to the next when one is 70% full. Admin token only."
          />
        </div>
      </Card>
      <Card title="Names" about="One a line.">
        <Field
          name="event_types"
          label="Your own event types"
          type="lines"
          placeholder={EXAMPLE_TYPES}
          hint="A name, or a JSON object with name and any of blocking, mutable and secret_fields."
        />
        <div class="fields">
          <Field
            name="origins"
            label="Origins for URLs given as a path"
            type="lines"
            placeholder="https://example.com"
            hint={
              isAdmin
                ? undefined
                : "A key cannot move a handler that has extra headers here: remove them first, then set them again."
            }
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
