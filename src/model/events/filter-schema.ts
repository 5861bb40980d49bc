import * as z from "zod";
import { isJsonObject, type JsonObject, stringifyJson } from "../json/json.ts";
import { byteLength } from "../values/bytes.ts";
import { comparisonsOf, FilterSyntaxError, readFilter } from "./filter-syntax.ts";

export type Filter = JsonObject;

const MAX_FILTER_BYTES = 8192;

function filterProblem(filter: Filter): string | undefined {
  const bytes = byteLength(stringifyJson(filter));
  if (bytes > MAX_FILTER_BYTES) return `is ${bytes} bytes, over the limit of 8 KiB`;
  try {
    readFilter(filter);
  } catch (error) {
    if (error instanceof FilterSyntaxError) return error.message;
    throw error;
  }
  return undefined;
}

/** Checked before zod copies the object, which would drop a key `__proto__` and so widen the filter. */
export const filterSchema = z.preprocess((filter, check) => {
  const message = isJsonObject(filter) ? filterProblem(filter) : undefined;
  if (message) check.addIssue({ code: "custom", message });
  return filter;
}, z.looseObject({}));

/** The first of the filter's paths that reads one of `secretPaths`, which start with `payload.` or `context.`. */
export function findSecretPath(filter: Filter, secretPaths: readonly string[]): string | undefined {
  return comparisonsOf(readFilter(filter)).find(({ path, operand }) => {
    const comparesObjects = [operand].flat(2).some(isJsonObject);
    const spellings = [`${path}.`, `${path}.`.replace(/\.(?:\d+\.)+/g, ".")];
    return secretPaths.some((secret) =>
      spellings.some((read) => read.startsWith(`${secret}.`) || (comparesObjects && secret.startsWith(read))),
    );
  })?.path;
}
