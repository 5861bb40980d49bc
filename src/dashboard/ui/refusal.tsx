import type { Problem, ServiceError } from "../../model/errors.ts";
import { isAboutField, problemsOf } from "../request/mistakes.ts";
import { Alert, type Html } from "./blocks.tsx";
import { plural } from "./format.ts";

function explain({ reason, message }: ServiceError): string {
  return reason === "VersionMismatch"
    ? "The configuration has changed since this page was opened. Open it again, then redo your change."
    : message;
}

/** `labels` has the label of each field by its name, in the form's order. With it, each mistake links to its field. */
export function Refusal({ of, labels }: { of: ServiceError; labels?: Map<string, string> }): Html {
  const problems = problemsOf(of);
  if (!labels || problems.length === 0) return <Alert tone="bad">{explain(of)}</Alert>;
  const names = [...labels.keys()];
  const mistakes = problems
    .map((problem) => ({ ...problem, position: names.findIndex((name) => isAboutField(problem, name)) }))
    .sort((a, b) => a.position - b.position);
  return (
    <Alert tone="bad" title={`The form has ${plural(problems.length, "mistake")}`}>
      <ul>
        {mistakes.map(({ path, message, position }) => {
          const name = names[position];
          return (
            <li>
              {name ? <a href={`#field-${name}`}>{labels.get(name)}</a> : path}:{" "}
              {describeProblem({ path, message }, name)}
            </li>
          );
        })}
      </ul>
    </Alert>
  );
}

/** In a field with several entries, such as headers, the message alone would not say which entry is meant. */
export function describeProblem({ path, message }: Problem, name: string | undefined): string {
  const start = name ? path.indexOf(name) : -1;
  const key = name && start >= 0 && /^(?:\[\d+\])?\.(.+)/.exec(path.slice(start + name.length))?.[1];
  return key ? `${key} ${message}` : message;
}
