import { ServiceError } from "../../model/errors.ts";
import { checkJson } from "../../model/json/intake.ts";

/**
 * Why JSON would lose a part of `value` without a word, as it does with a promise, a `Set` or `NaN`. The check is the
 * client's. The text starts with the part's path under `name`, and quotes no value.
 */
export function jsonProblem(name: string, value: unknown): string | undefined {
  if (typeof (value as PromiseLike<unknown> | undefined)?.then === "function") return `${name} is a promise; await it`;
  try {
    checkJson({ [name]: value });
    return undefined;
  } catch (error) {
    if (error instanceof ServiceError) return error.message;
    throw error;
  }
}
