import type { AppInstance } from "../instance.ts";

/** Does nothing: that the call succeeds tells a Worker that this object knows the filters on people. */
export function knowsPeople(_instance: AppInstance): void {}
