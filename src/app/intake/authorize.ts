import { requireScope } from "../../model/admin/scopes.ts";
import type { AppInstance } from "../instance.ts";

/** The key is checked here, not in a call of its own, so that a call over HTTP still needs only one. */
export function authorize({ state }: AppInstance, keyHash: string | undefined): void {
  if (keyHash !== undefined) requireScope(state.keys.scopesOf(keyHash), "publish");
}
