import { DEFAULT_MESSAGE } from "../../model/rules/schema.ts";
import { Card, type Html } from "../ui/blocks.tsx";
import { Check, Field } from "../ui/fields.tsx";
import { OCCASION_LABELS, PER_LABELS } from "./words.ts";

const MODES = [
  ["enforce", "Enforce: refuse"],
  ["monitor", "Monitor: only record whom it would refuse"],
] as const;

function ConditionFields({ side, focus }: { side: "if" | "unless"; focus?: string }): Html {
  const word = side === "if" ? "If" : "Unless";
  const list = (key: string, label: string, hint: string): Html => (
    <Field name={`${side}.${key}`} label={label} type="lines" hint={hint} autofocus={focus === `${side}.${key}`} />
  );
  return (
    <>
      {list(
        "email",
        `${word} the email address is one of`,
        "kim@x.example, @x.example for that domain, or *.x.example for its subdomains. Paste them in any layout.",
      )}
      <Check name={`${side}.disposable`} label={`${word} it is a throw-away address`} />
      <Check name={`${side}.alias`} label={`${word} it has a + tag`} />
      {list("ip", `${word} the IP address is in`, "Such as 203.0.113.7, 203.0.113.0/24 or 2001:db8::/32")}
      {list("country", `${word} the country is one of`, "Two-letter codes, such as DE or GB")}
      {list("filter", `${word} this filter matches`, 'JSON, such as {"payload.user.name": {"$startsWith": "test"}}')}
    </>
  );
}

/** `focus` names the field that the cursor starts in. */
export function RuleFields({ isNew, focus }: { isNew: boolean; focus?: string }): Html {
  return (
    <>
      <Card title="Rule">
        <div class="fields">
          {isNew && <Field name="id" label="Id" required hint="Lowercase. Users never see it." />}
          <Field name="mode" label="Mode" options={MODES} />
          <Field name="message" label="Message to the user" placeholder={DEFAULT_MESSAGE} />
        </div>
        <fieldset>
          <legend>Checks</legend>
          <div class="checks">
            {Object.entries(OCCASION_LABELS).map(([value, label]) => (
              <Check name="occasions" value={value} label={label} />
            ))}
          </div>
        </fieldset>
        <Field name="on" label="Other blocking types to check" placeholder="Such as before_invitation_create" />
      </Card>
      <div class="columns even">
        <Card
          title="Deny if"
          about="All that you fill in must hold together; for “or”, add another rule. Leave it empty to mean everyone."
        >
          <ConditionFields side="if" focus={focus} />
        </Card>
        <Card title="Unless" about="A call is exempt only if all that you fill in holds together.">
          <ConditionFields side="unless" focus={focus} />
        </Card>
      </div>
      <Card title="Limit" about="Lets this many calls pass before the rule denies. Leave it empty to deny at once.">
        <div class="fields">
          <Field name="limit.count" label="Calls" type="number" />
          <Field name="limit.per" label="From one" options={Object.entries(PER_LABELS)} />
          <Field name="limit.seconds" label="Within (seconds)" type="number" />
        </div>
      </Card>
    </>
  );
}
