/** The parts of forms. A field's `name` is the API's name for it, so that a refusal finds its field. */
import { type Child, createContext, useContext } from "hono/jsx";
import type { Problem, ServiceError } from "../../model/errors.ts";
import { Alert, type Html } from "./blocks.tsx";

export interface FormState {
  values: URLSearchParams;
  refusal?: ServiceError;
}

const State = createContext<FormState>({ values: new URLSearchParams() });

interface FormProps extends FormState {
  action: string;
  method?: "get" | "post";
  readOnly?: boolean;
  children: Child;
}

function explain({ reason, message }: ServiceError): string {
  return reason === "VersionMismatch"
    ? "The configuration has changed since this page was opened. Open it again, then redo your change."
    : message;
}

export function Refusal({ of }: { of: ServiceError }): Html {
  return <Alert tone="bad">{explain(of)}</Alert>;
}

export function Form({ action, method = "post", values, refusal, readOnly, children }: FormProps): Html {
  const version = method === "post" ? values.get("version") : null;
  return (
    <State.Provider value={{ values, refusal }}>
      <form method={method} action={action}>
        <fieldset class="stack" disabled={readOnly}>
          {refusal && <Refusal of={refusal} />}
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
  const problems = (refusal?.info?.problems ?? []) as Problem[];
  const fieldOf = (path: string): string => path.replace(/^(handlers\[\d+\]|filter)\.|\[\d+\]$/g, "");
  return problems.find(({ path }) => `${fieldOf(path)}.`.startsWith(`${name}.`))?.message;
}

export function Field({ name, label, hint, options, type = "text", ...attributes }: FieldProps): Html {
  const { values, refusal } = useContext(State);
  const value = values.get(name) ?? "";
  const problem = problemWith(name, refusal);
  const id = `field-${name}`;
  const aria = { "aria-invalid": problem ? "true" : undefined, "aria-describedby": (problem ?? hint) && `${id}-note` };
  const common = { id, name, ...aria, ...attributes };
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
        <textarea {...common} rows={3} spellcheck={false}>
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
  return (
    <label class="check">
      <input type="checkbox" name={name} value={value} checked={useContext(State).values.has(name, value)} />
      <span>
        {label}
        {hint && <small>{hint}</small>}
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

interface ActionProps {
  to: string;
  fields?: Record<string, string | number> | URLSearchParams;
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
      {(fields instanceof URLSearchParams ? [...fields] : Object.entries(fields)).map(([name, value]) => (
        <input type="hidden" name={name} value={value} />
      ))}
      <button type="submit" class={look} aria-label={label} disabled={disabled}>
        {children}
      </button>
    </form>
  );
}
