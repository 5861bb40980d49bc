/** The event that `trigger` sends. */
import { type AppInput, appSchema } from "../../config/schema.ts";
import { checkEventSize, checkPayload, completeContext } from "../../model/calls/call-schemas.ts";
import { findType, ownType, typesOf } from "../../model/events/catalog.ts";
import { type EventType, TYPE_NAME_PATTERN } from "../../model/events/declaration.ts";
import { valueAt } from "../../model/events/paths.ts";
import { sampleContext, samplePayload } from "../../model/events/samples.ts";
import { checkJson } from "../../model/json/intake.ts";
import { isJsonObject, type JsonObject, stringifyJson, withMember } from "../../model/json/json.ts";
import { nearest, validate } from "../../model/values/validation.ts";
import type { Sent } from "../../wire/format.ts";
import { readConfigFile } from "../config/config-file.ts";
import { Expansion } from "../config/placeholders.ts";
import { CommandError, inFile } from "../errors.ts";
import { readJsonFile } from "../files.ts";
import { print } from "../terminal.ts";

const UNUSED_SETTINGS = ["handlers", "origins", "bindings", "database", "spare_databases"];

/** The defaults, without a file. What says where events go is not read, so none of its variables has to be set. */
export function readSettings(file: string | undefined): AppInput {
  if (file === undefined) return appSchema.parse({});
  const used = Object.entries(readConfigFile(file)).filter(([key]) => !UNUSED_SETTINGS.includes(key));
  return inFile(file, () => validate(appSchema, new Expansion().expandDocument(Object.fromEntries(used))));
}

function chooseType(name: string, settings: AppInput, hasPayload: boolean): EventType {
  const known = findType(settings, name);
  if (known) return known;
  const names = typesOf(settings).map((type) => type.name);
  const doubt = `${JSON.stringify(name)} is not a known type; did you mean "${nearest(name, names)}"?`;
  if (!hasPayload || !TYPE_NAME_PATTERN.test(name)) {
    throw new CommandError(`${doubt} For a type of your own, add --payload, or --config with the app's configuration.`);
  }
  print(`${doubt} It is sent as a type of your own, which the app must list in event_types.`);
  return ownType(name);
}

/** Objects are merged key by key. Any other value, such as a list or `null`, replaces the sample's. */
function mergeOver(sample: JsonObject, given: JsonObject): JsonObject {
  let merged = sample;
  for (const [key, value] of Object.entries(given)) {
    const old = valueAt(sample, [key]);
    merged = withMember(
      merged,
      key,
      isJsonObject(old) && isJsonObject(value) ? { [key]: mergeOver(old, value) } : given,
    );
  }
  return merged;
}

function readPayload(type: EventType, file: string): JsonObject {
  return inFile(file, () => {
    const payload = mergeOver(samplePayload(type), readJsonFile(file));
    checkJson(payload);
    checkEventSize(stringifyJson(payload), 0, "payload");
    return checkPayload(type, payload, ["payload"]);
  });
}

export function sampleEvent(name: string, settings: AppInput, payloadFile: string | undefined): Sent {
  const eventType = chooseType(name, settings, payloadFile !== undefined);
  return {
    eventType,
    payload: payloadFile === undefined ? samplePayload(eventType) : readPayload(eventType, payloadFile),
    context: completeContext(sampleContext(eventType, "sample"), Date.now()),
  };
}
