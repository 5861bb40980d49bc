/**
 * Finds all of a form's mistakes. The API checks in stages (syntax, each value, then how values fit together) and stops
 * at the first stage that fails, so one refusal may name only some of them.
 */
import { type Problem, ServiceError } from "../../model/errors.ts";
import type { PageContext } from "../context.ts";
import { apiPath } from "./paths.ts";

export interface Rehearsal {
  /** In place of the values that were sent, if the form comes back with its fields under other names. */
  sent?: URLSearchParams;
  /** A valid value for each field. A field that is not here is valid when it is empty. */
  validValues: URLSearchParams;
  /** Throws what saving these values would throw, and stores nothing. */
  check(values: URLSearchParams): Promise<unknown>;
}

export function problemsOf(refusal: unknown): Problem[] {
  return refusal instanceof ServiceError ? ((refusal.info?.problems ?? []) as Problem[]) : [];
}

/** A field's `name` is the API's name for it. A replay's fields are inside `filter`, a handler's or a rule's inside its list. */
export function isAboutField({ path }: Problem, name: string): boolean {
  const paths = [path, path.replace(/^((handlers|rules)\[\d+\]|filter)\./, "")];
  return paths.some((given) => `${given.replace(/\[\d+\]/g, "")}.`.startsWith(`${name}.`));
}

/** Has the API judge a whole configuration without storing it. */
export function previewConfig(c: PageContext, body: unknown): Promise<unknown> {
  return c.var.api.call("POST", apiPath(c, "preview"), { body });
}

/** Puts a valid value in each refused field and checks again, until no other field is refused. */
export async function withOtherMistakes(
  refusal: ServiceError,
  form: URLSearchParams,
  { sent = form, validValues, check }: Rehearsal,
): Promise<ServiceError> {
  const values = new URLSearchParams(sent);
  const unrefused = new Set([...sent.keys(), ...validValues.keys()]);
  const problems = [...problemsOf(refusal)];
  let latest = [...problems];
  while (latest.length > 0) {
    for (const name of unrefused) {
      if (!latest.some((problem) => isAboutField(problem, name))) continue;
      unrefused.delete(name);
      values.delete(name);
      for (const value of validValues.getAll(name)) values.append(name, value);
    }
    const found = await check(values).then(() => [], problemsOf);
    latest = found.filter((problem) => [...unrefused].some((name) => isAboutField(problem, name)));
    problems.push(...latest);
  }
  return new ServiceError(refusal.reason, refusal.message, { ...refusal.info, problems });
}
