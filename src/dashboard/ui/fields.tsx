/** The parts of forms. A field's `name` is the API's name for it, so that a refusal finds its field. */
import { type Child, createContext, useContext } from "hono/jsx";
import type { ServiceError } from "../../model/errors.ts";
import { isoTime, parseBoundMs } from "../../model/values/time.ts";
import { isAboutField, problemsOf } from "../request/mistakes.ts";
import type { Html } from "./blocks.tsx";
import { describeProblem, Refusal } from "./refusal.tsx";

export interface FormState {
  values: URLSearchParams;
  refusal?: ServiceError;
}

/** Each field adds its label to `labels` as it is rendered. */
const State = createContext<FormState & { labels?: Map<string, string> }>({ values: new URLSearchParams() });

interface FormProps extends FormState {
  action: string;
  method?: "get" | "post";
  readOnly?: boolean;
  children: Child;
}

/** The list of mistakes stands above the fields that it names, so they are rendered once beforehand. */
function labelsOf(state: FormState, fields: Child): Map<string, string> {
  const labels = new Map<string, string>();
  (<State.Provider value={{ ...state, labels }}>{fields}</State.Provider>).toString();
  return labels;
}

export function Form({ action, method = "post", values, refusal, readOnly, children }: FormProps): Html {
  const version = method === "post" ? values.get("version") : null;
  return (
    <State.Provider value={{ values, refusal }}>
      <form method={method} action={action}>
        <fieldset class="stack" disabled={readOnly}>
          {refusal && <Refusal of={refusal} labels={labelsOf({ values, refusal }, children)} />}
          {version && <input type="hidden" name="version" value={version} />}
          {children}
        </fieldset>
      </form>
    </State.Provider>
  );
}

interface FieldProps {
  name: string;
  label: string;
  hint?: string;
  /** Makes it a list to choose from: values, or values with their labels. */
  options?: readonly (string | readonly [string, string])[];
  type?: "text" | "number" | "password" | "datetime-local" | "lines";
  placeholder?: string;
  required?: boolean;
  readonly?: boolean;
  autofocus?: boolean;
  autocomplete?: string;
}

function problemWith(name: string, refusal: ServiceError | undefined): string | undefined {
  const problems = problemsOf(refusal).filter((problem) => isAboutField(problem, name));
  return problems.map((problem) => describeProblem(problem, name)).join("; ") || undefined;
}

/** A browser empties a date field whose value has another form, which would drop that filter without a word. */
function asDateField(text: string): { type: FieldProps["type"]; value: string } {
  const ms = parseBoundMs(text);
  if (ms === undefined) return { type: text ? "text" : "datetime-local", value: text };
  return { type: "datetime-local", value: isoTime(ms).replace(/(:00)?\.000Z$|Z$/, "") };
}

export function Field({ name, label, hint, options, type: wanted = "text", ...attributes }: FieldProps): Html {
  const { values, refusal, labels } = useContext(State);
  labels?.set(name, label);
  const given = values.get(name) ?? "";
  const { type, value } = wanted === "datetime-local" ? asDateField(given) : { type: wanted, value: given };
  const refused = problemWith(name, refusal);
  // A secret is never put into a page, and must not be saved as empty because of another field's mistake.
  const withheld = type === "password" && given !== "" && !refused;
  const problem = withheld ? "Enter it again: a secret is not sent back to the page." : refused;
  const id = `field-${name}`;
  const aria = { "aria-invalid": problem ? "true" : undefined, "aria-describedby": (problem ?? hint) && `${id}-note` };
  const common = { id, name, ...aria, ...attributes, ...(withheld && { required: true }) };
  const choices = options?.map((option) => (typeof option === "string" ? [option, option] : option));
  // A value from the address, such as a removed handler, has to stay visible and chosen.
  if (value && choices?.every(([choice]) => choice !== value)) choices.push([value, value]);
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {choices ? (
        <select {...common}>
          {choices.map(([choice, text]) => (
            <option value={choice} selected={choice === value}>
              {text}
            </option>
          ))}
        </select>
      ) : type === "lines" ? (
        <textarea {...common} rows={Math.min(Math.max(3, value.split("\n").length), 16)} spellcheck={false}>
          {value}
        </textarea>
      ) : (
        <input
          // Otherwise a password manager would fill in the admin token as a handler's secret.
          autocomplete={type === "password" ? "new-password" : "off"}
          {...common}
          type={type}
          value={type === "password" ? undefined : value}
          step={type === "number" ? "any" : undefined}
          autocapitalize="off"
          spellcheck={false}
        />
      )}
      {(problem ?? hint) && (
        <small id={`${id}-note`} class={problem && "bad toned"}>
          {problem ?? hint}
        </small>
      )}
    </div>
  );
}

export function Check(props: { name: string; value?: string; label: Child; hint?: string }): Html {
  const { name, value = "true", label, hint } = props;
  const { values, refusal, labels } = useContext(State);
  // A box with a value of its own is one of several with that name.
  const id = props.value === undefined ? `field-${name}` : undefined;
  if (id && typeof label === "string") labels?.set(name, label);
  const problem = id && problemWith(name, refusal);
  return (
    <label class="check">
      <input
        type="checkbox"
        id={id}
        name={name}
        value={value}
        checked={values.has(name, value)}
        aria-invalid={problem ? "true" : undefined}
      />
      <span>
        {label}
        {(problem ?? hint) && <small class={problem && "bad toned"}>{problem ?? hint}</small>}
      </span>
    </label>
  );
}

export function Submit({ children }: { children: Child }): Html {
  return (
    <div>
      <button type="submit" class="primary">
        {children}
      </button>
    </div>
  );
}

type Values = Record<string, string | number> | URLSearchParams;

export function Hidden({ fields }: { fields: Values }): Html {
  const entries = fields instanceof URLSearchParams ? [...fields] : Object.entries(fields);
  return (
    <>
      {entries.map(([name, value]) => (
        <input type="hidden" name={name} value={value} />
      ))}
    </>
  );
}

interface ActionProps {
  to: string;
  fields?: Values;
  look?: "primary" | "danger";
  confirm?: string;
  /** For a screen reader, where the text alone does not say what the button acts on. */
  label?: string;
  disabled?: boolean;
  children: Child;
}

/** A form that is only a button. */
export function Action({ to, fields = {}, look, confirm, label, disabled, children }: ActionProps): Html {
  return (
    <form method="post" action={to} data-confirm={confirm}>
      <Hidden fields={fields} />
      <button type="submit" class={look} aria-label={label} disabled={disabled}>
        {children}
      </button>
    </form>
  );
}
