import * as z from "zod";
import { type Problem, ServiceError } from "../model/errors.ts";
import { TYPE_NAME_PATTERN } from "../model/events/declaration.ts";
import { isJsonObject } from "../model/json/json.ts";
import { validate } from "../model/values/validation.ts";

const nameSchema = z.string().regex(TYPE_NAME_PATTERN, "must be 1 to 128 letters, digits or _ . : / -");

// A path that can match nothing would leave a secret in the clear, so other notations are refused.
const pathSchema = z
  .string()
  .max(256)
  .regex(/^[^\s.*[\]]+(\.[^\s.*[\]]+){0,15}$/, "must be up to 16 keys joined by dots, without spaces, * or brackets")
  .refine((path) => !path.split(".").includes("__proto__"), "must not name __proto__");

const objectSchema = z.strictObject({
  name: nameSchema.describe("It takes the place of a built-in type of this name, except those of the first release"),
  blocking: z.boolean().nullish().describe("Sent with `before()`. By default, whether the name starts with `before_`"),
  mutable: z
    .array(pathSchema)
    .max(50)
    .nullish()
    .describe(
      "Dotted paths in the payload that handlers may replace. By default the user's fields for `before_*`, else none",
    ),
  secret_fields: z
    .array(pathSchema)
    .max(50)
    .nullish()
    .describe("Dotted paths in the payload that are stored encrypted. Only handlers that name the type get it"),
});

/** A union's own error would not say which field is wrong. */
function reportProblems(entry: unknown, check: z.RefinementCtx): unknown {
  try {
    validate(isJsonObject(entry) ? objectSchema : nameSchema, entry);
  } catch (error) {
    if (!(error instanceof ServiceError)) throw error;
    for (const { path, message } of (error.info as { problems: Problem[] }).problems) {
      check.addIssue({ code: "custom", path: path ? [path] : [], message });
    }
  }
  return entry;
}

/** One entry of `event_types`: a name, or a declaration. */
export const declarationSchema = z.preprocess(reportProblems, z.union([nameSchema, objectSchema]));
