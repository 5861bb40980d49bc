import type { Settings } from "../../config/app-config.ts";
import type { AppInstance } from "../instance.ts";
import { writableDatabases } from "./databases/sizes.ts";
import { noteSealed } from "./held-secrets.ts";
import { readPlacement } from "./placement.ts";
import { Rests, WRITE_JOB } from "./rests.ts";
import { includeInWipe } from "./secret-expiry.ts";

/** Starts the work that new settings call for. Call in the transaction that saves them. */
export function noteSettingsChange(instance: AppInstance, old: Settings): void {
  const { storage, config } = instance.state;
  const { settings } = config.current;
  const changedTtl = settings.secret_ttl_seconds !== old.secret_ttl_seconds;
  if (changedTtl && old.secret_ttl_seconds === null) {
    const start = { seq: 0, acceptedAt: 0 };
    noteSealed(storage, config, start);
    for (const { id } of readPlacement(instance).segments) includeInWipe(instance, id, start);
  }
  const changedDatabases = String(writableDatabases(settings)) !== String(writableDatabases(old));
  if (changedDatabases) new Rests(instance).end(WRITE_JOB);
  if (changedTtl || changedDatabases) storage.afterCommit(() => instance.alarm.ringBy(Date.now()));
}
