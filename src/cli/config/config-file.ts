/** The file that holds an app's configuration: the API's document, and a `$schema` that only editors read. */
import * as z from "zod";
import { appSchema } from "../../config/schema.ts";
import type { JsonObject } from "../../model/json/json.ts";
import { readJsonFile } from "../files.ts";

export function readConfigFile(file: string): JsonObject {
  const { $schema: _schema, ...document } = readJsonFile(file);
  return document;
}

/** The JSON Schema that the build writes to `dist/config.schema.json`. */
export function configFileSchema(): JsonObject {
  const fileSchema = appSchema.extend({ $schema: z.string().optional().describe("The path of this schema") });
  return {
    title: "The configuration of an authhooks app",
    // VS Code's own keywords, for what the command line accepts beyond JSON.
    allowComments: true,
    allowTrailingCommas: true,
    ...z.toJSONSchema(fileSchema, { io: "input", target: "draft-7", unrepresentable: "any" }),
  };
}
