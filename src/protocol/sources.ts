/** What a Worker and an app's object say to each other about a source: an auth product that sends its own hooks. */
import type { SourceName, Sources } from "../config/source-schema.ts";

export interface SourcePlan<Name extends SourceName = SourceName> {
  settings: NonNullable<Sources[Name]>;
  /** The source's secrets, encrypted. */
  sealed: string;
  /**
   * Stands in for an API key's hash in a `before()` call, and is good until the configuration changes.
   * So a Worker can remember the secrets, and a replaced one still stops at once.
   */
  pass: string;
  /** The built-in types whose names the app has declared for types of its own. */
  redeclared: string[];
}

/** When something last happened to a source's requests. This shape is a storage format. */
export interface Sighting {
  at: number;
  text?: string;
}
