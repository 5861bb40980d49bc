/** The app's API keys. */

import type { AppKey, Scope } from "../../model/admin/scopes.ts";
import type { AppInstance } from "../instance.ts";

export function scopesOfKey(instance: AppInstance, hash: string): Scope[] {
  return instance.state.keys.scopesOf(hash);
}

export function listKeys({ state }: AppInstance): AppKey[] {
  void state.config.current;
  return state.keys.list();
}

export function addKey({ state }: AppInstance, hash: string, scopes: Scope[], name: string | null = null): AppKey {
  void state.config.current;
  return state.keys.add(hash, scopes, name, Date.now());
}

export function removeKey({ state }: AppInstance, id: string): void {
  void state.config.current;
  state.keys.remove(id);
}
