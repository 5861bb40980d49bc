import * as z from "zod";
import type { JsonObject } from "../json/json.ts";
import { BUILT_INS } from "./catalog.ts";
import type { EventType, Field, Shape } from "./declaration.ts";
import { idText } from "./ids.ts";

/**
 * These schemas only check: what is sent on is the caller's own object, with every key it had. So they need not
 * be loose, which would have zod copy each key.
 */
export const anyObject = z.object({}).meta({ additionalProperties: true }) as z.ZodType<JsonObject>;

export const anyId = z
  .custom((id) => idText(id) !== undefined, {
    error: ({ input }) => `${input === undefined ? "is required and " : ""}must be text or a whole number`,
  })
  .meta({ type: ["string", "integer"] });

export const mutableFields = {
  metadata: anyObject.optional(),
  verify_info: anyObject.optional(),
  is_verified: z.boolean().optional(),
  is_manually_verified: z.boolean().optional(),
  is_disabled: z.boolean().optional(),
};

const entity = z.object({ id: anyId });

const NAMED_FIELDS: Record<Extract<Field, string>, z.ZodType> = {
  entity,
  entities: z.array(entity),
  id: anyId,
  text: z.string(),
  uncheckedText: z.unknown().meta({ description: "Text. Any other value is passed on too" }),
  texts: z.array(z.string()),
  number: z.number(),
  boolean: z.boolean(),
  object: anyObject,
};

function shapeSchema(shape: Shape): z.ZodObject {
  const members = Object.entries(shape).map(([key, field]) =>
    key.endsWith("?") ? [key.slice(0, -1), fieldSchema(field).nullish()] : [key, fieldSchema(field)],
  );
  return z.object(Object.fromEntries(members));
}

function fieldSchema(field: Field): z.ZodType {
  if (typeof field === "string") return NAMED_FIELDS[field];
  return Array.isArray(field) ? z.enum(field) : shapeSchema(field as Shape);
}

function buildSchema({ payload = {}, changesBesideUser }: EventType): z.ZodType {
  return changesBesideUser ? shapeSchema(payload).extend(mutableFields) : shapeSchema(payload);
}

// A Worker may generate code only while it starts, and a request has little CPU time for building a schema.
const schemas = new Map([...BUILT_INS.values()].map((type) => [type.name, z.compile(buildSchema(type))]));

const ANYTHING = z.unknown();

/** What a mutation may put at one of the type's mutable paths: what a caller may. */
export function mutationSchemaOf(type: EventType, keys: readonly string[]): z.ZodType {
  if (type.mutable === null) return mutableFields[keys[0] as keyof typeof mutableFields];
  let field: Field | undefined = type.payload;
  for (const key of keys) field = (field as Shape | undefined)?.[key] ?? (field as Shape | undefined)?.[`${key}?`];
  return field ? fieldSchema(field) : ANYTHING;
}

/** The payload of an app's own type is any object. */
export function payloadSchemaOf(type: EventType): z.ZodType {
  if (!type.payload) return anyObject;
  // For 300 s after a deploy, the app's object may know a built-in type that this Worker does not.
  return schemas.get(type.name) ?? buildSchema(type);
}
