import type { Configuration } from "../settings/configuration.ts";
import { Records, type Storage } from "../storage/storage.ts";

/** Where a walk over the events with secrets goes on. None from there on was accepted before `acceptedAt`. */
export interface SealedFrom {
  seq: number;
  acceptedAt: number;
}

/** Under `held`, the walk that wipes the object's own copies; nothing while it holds no secrets. */
export function heldSealedFrom(storage: Storage): Records<SealedFrom> {
  return new Records(storage, "sealed");
}

/** Call when an event with secrets is accepted. */
export function noteSealed(storage: Storage, config: Configuration, { seq, acceptedAt }: SealedFrom): void {
  if (config.current.settings.secret_ttl_seconds === null) return;
  const walk = heldSealedFrom(storage);
  if (seq < (walk.get("held")?.seq ?? Number.POSITIVE_INFINITY)) walk.set("held", { seq, acceptedAt });
}
