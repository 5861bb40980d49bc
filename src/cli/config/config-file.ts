import type { JsonObject } from "../../model/json/json.ts";
import { readJsonFile } from "../files.ts";

/** An app's configuration as it is written. `$schema` is for the editor alone. */
export function readConfigFile(file: string): JsonObject {
  const { $schema: _schema, ...document } = readJsonFile(file);
  return document;
}
