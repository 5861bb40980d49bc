/** Turns what a form sent into the API's values. Checking them is left to the API. */
import * as z from "zod";
import { invalid, ServiceError } from "../../model/errors.ts";
import { parseJson } from "../../model/json/json.ts";
import { idSchema, validate } from "../../model/values/validation.ts";
import type { PageContext } from "../context.ts";
import { problemsOf, type Rehearsal, withOtherMistakes } from "./mistakes.ts";

export function textOf(form: URLSearchParams, name: string): string {
  return form.get(name)?.trim() ?? "";
}

/** Pasted text often holds characters that cannot be seen, and so cannot be deleted by hand. */
export function visibleText(text: string): string {
  return text.replace(/\p{Cf}/gu, "").trim();
}

/** Text that is no number is passed on, so that the API names the field. */
export function numberOf(form: URLSearchParams, name: string): number | string | undefined {
  const text = textOf(form, name);
  if (text === "") return undefined;
  return Number.isFinite(Number(text)) ? Number(text) : text;
}

export function listOf(form: URLSearchParams, name: string): string[] {
  return form.getAll(name).flatMap((text) => text.split(/[\s,]+/).filter(Boolean));
}

export function jsonIn(text: string, field: string): unknown {
  try {
    return parseJson(text);
  } catch (error) {
    const cause = /[“”]/.test(text)
      ? 'it has curly quotes where JSON needs straight ones (")'
      : (error as Error).message;
    throw invalid("InvalidInput", [{ path: field, message: `is not valid JSON: ${cause}` }]);
  }
}

/** Checked here because it becomes part of a path, where `..` would mean another route. */
export function idOf(form: URLSearchParams): string {
  return validate(z.object({ id: idSchema }), { id: textOf(form, "id") }).id;
}

/** The values that a form starts with. Like a browser, it leaves out a box that is not ticked. */
export function toForm(values: Record<string, string | number | boolean | null | string[]>): URLSearchParams {
  const form = new URLSearchParams();
  for (const [name, value] of Object.entries(values)) {
    for (const item of [value].flat()) if (item !== null && item !== false) form.append(name, String(item));
  }
  return form;
}

/**
 * The handler of a form's POST. If `action` is refused, `showAgain` gives the form back with all that was typed.
 * With `rehearse`, the refusal also names the mistakes that the first ones hid.
 */
export function submit(
  action: (c: PageContext) => Promise<Response>,
  showAgain: (c: PageContext, refusal: ServiceError) => Promise<Response>,
  rehearse?: (c: PageContext) => Promise<Rehearsal>,
): (c: PageContext) => Promise<Response> {
  return (c) =>
    action(c).catch(async (error: unknown) => {
      // That refusal is a question, which the error page asks.
      if (!(error instanceof ServiceError) || error.reason === "OpenDeliveries") throw error;
      if (!rehearse || problemsOf(error).length === 0) return showAgain(c, error);
      return showAgain(c, await withOtherMistakes(error, c.var.form, await rehearse(c)));
    });
}

/** `wanted`, or that with a number if it is taken. */
export function freeId(taken: readonly { id: string }[], wanted: string): string {
  let id = wanted;
  for (let number = 2; taken.some((other) => other.id === id); number++) id = `${wanted}-${number}`;
  return id;
}
