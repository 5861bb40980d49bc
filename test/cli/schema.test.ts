/** The JSON Schema that the package ships for editors, judged by a validator that knows nothing of zod. */
import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Validator } from "@cfworker/json-schema";
import { expect, test } from "vitest";
import { readJsonFile } from "../../src/cli/files.ts";
import { appSchema } from "../../src/config/schema.ts";
import { installed } from "./support/command.ts";

const schema = JSON.parse(readFileSync(join(installed, "dist/config.schema.json"), "utf8"));
const isValid = (document) => new Validator(schema, "7").validate(document).valid;
const handler = { id: "crm", url: "https://crm.example/hook", events: ["after_*"] };

test("it describes every setting, and asks for none", () => {
  expect(Object.keys(schema.properties).sort()).toEqual(["$schema", ...Object.keys(appSchema.shape)].sort());
  expect(schema.properties.retry.properties.scope).toMatchObject({ enum: ["all", "failed"], default: "all" });
  expect(isValid({})).toBe(true);
});

test("it accepts the examples' files, and a configuration with its defaults filled in, as pull prints it", () => {
  const files = globSync("examples/*/authhooks.json");
  expect(files.length).toBeGreaterThan(0);
  for (const file of files) expect(isValid(readJsonFile(file)), file).toBe(true);
  expect(isValid(JSON.parse(JSON.stringify(appSchema.parse({ handlers: [handler] }))))).toBe(true);
});

test.each([
  { handler: [] },
  { retry: { scope: "some" } },
  { handlers: [{ ...handler, format: "svix" }] },
  { handlers: [{ ...handler, headers: { "x-count": 1 } }] },
])("it marks the mistake in %j", (document) => {
  expect(isValid(document)).toBe(false);
});
