import type { Env } from "./env.ts";

/** Each region that an object can be asked into, with the nearest one that D1 offers. */
const DATABASE_REGIONS = {
  wnam: "wnam",
  enam: "enam",
  sam: "enam",
  weur: "weur",
  eeur: "eeur",
  apac: "apac",
  "apac-ne": "apac",
  "apac-se": "apac",
  oc: "oc",
  afr: "weur",
  me: "eeur",
} as const;

export type Region = keyof typeof DATABASE_REGIONS;
type Settings = Pick<Env, "LOCATION_HINT">;

export const REGIONS = Object.keys(DATABASE_REGIONS) as Region[];

/** Where new objects are asked to live. A wrong value counts as none, so that it stops no sign-in. */
export function locationHint({ LOCATION_HINT: value }: Settings): Region | undefined {
  if (typeof value !== "string") return undefined;
  const name = value.trim().toLowerCase();
  return Object.hasOwn(DATABASE_REGIONS, name) ? (name as Region) : undefined;
}

/** A sentence, if the variable is set and names no region. */
export function locationProblem(settings: Settings): string | undefined {
  if ((settings.LOCATION_HINT ?? "") === "" || locationHint(settings)) return undefined;
  return `LOCATION_HINT is ${JSON.stringify(settings.LOCATION_HINT)}, which is no region. Use one of ${REGIONS.join(", ")}.`;
}

export function databaseRegion(region: Region): string {
  return DATABASE_REGIONS[region];
}
