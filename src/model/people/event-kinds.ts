/** The built-in event types that erasure treats in a way of their own. */
import { BUILT_INS } from "../events/catalog.ts";
import type { EventType } from "../events/declaration.ts";

const THINGS = ["organization", "api_key", "usage"];

function typesWhere(test: (type: EventType) => boolean): readonly string[] {
  return [...BUILT_INS.values()].filter(test).map(({ name }) => name);
}

/** The user in these is a draft: each try to sign up can have a new id. */
export const SIGN_UP_TYPES = typesWhere(({ blocking, userExists }) => blocking && userExists === true);

/** Unless their payload names a person, these are about a thing, and not about whoever acted. */
export const TYPES_ABOUT_THINGS = typesWhere(({ payload = {} }) => THINGS.some((key) => key in payload));
