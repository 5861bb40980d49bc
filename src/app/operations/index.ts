/** What a Worker may ask of the object. Other parts import only from this file. */
export { goneHandlersJob } from "./check-in.ts";
export type { Needs } from "./needs.ts";
export { type Operations, runOperation } from "./table.ts";
