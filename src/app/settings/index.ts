/** An app's configuration, its versions and its API keys. Other parts import only from this file. */
export { ApiKeys } from "./api-keys.ts";
export { Configuration } from "./configuration.ts";
export { History, type VersionEntry } from "./history.ts";
export { Resealer } from "./resealer.ts";
export { SourceActivity } from "./source-activity.ts";
