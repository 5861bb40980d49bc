import type { Reencryption } from "../../model/admin/storage-views.ts";
import { ServiceError } from "../../model/errors.ts";
import { openVault, type Vault } from "../../platform/vault.ts";
import { findEvents } from "../../store/find-events.ts";
import { writeSealed } from "../../store/write-secrets.ts";
import type { AppInstance } from "../instance.ts";
import { resealConfig } from "../settings/reseal.ts";
import { Records } from "../storage/storage.ts";
import { archivesOf } from "./placement.ts";
import { catchUp } from "./write.ts";

const STEP_EVENTS = 200;

async function resealEvents(instance: AppInstance, vault: Vault): Promise<Reencryption> {
  // Once D1 has every event, one walk over it finds them all. Newer ones are sealed with the current key anyway.
  if (!(await catchUp(instance))) return { done: false, reencrypted: 0, unreadable: 0 };
  const { id } = instance.state.config.current;
  const cursors = new Records<{ keyId: string; seq: number }>(instance.state.storage, "reencryption");
  const cursor = cursors.get("events");
  const first = cursor?.keyId === vault.keyId ? cursor.seq : 0;
  const archives = archivesOf(instance);
  const { events, next } = await findEvents(archives, { hasSecrets: true, first, limit: STEP_EVENTS });

  const resealed: { seq: number; sealed: string }[] = [];
  let unreadable = 0;
  for (const { seq, sealed: old } of events) {
    const sealed = await vault.reseal(id, old as string).catch(() => undefined);
    if (sealed === undefined) unreadable++;
    else if (sealed !== old) resealed.push({ seq, sealed });
  }
  // The object's copies first: should D1 fail, its old values make the next step come back to these events.
  instance.transact(({ held }) => {
    const states = held.states(resealed.map(({ seq }) => seq));
    for (const { seq, sealed } of resealed) if (states.get(seq)?.hasSecrets) held.rewrite(seq, { sealed });
  });
  for (const [archive, part] of archives.group(resealed)) await writeSealed(archive, part);
  if (next === null) cursors.delete("events");
  else cursors.set("events", { keyId: vault.keyId, seq: next });
  return { done: next === null, reencrypted: resealed.length, unreadable };
}

/**
 * One bounded step of moving an app's secrets from `ENCRYPTION_KEY_PREVIOUS` to `ENCRYPTION_KEY`. For some minutes
 * after a change of secrets an object may still run with the old ones, and would find nothing to do: `keyId` is the
 * key that the caller expects it to hold.
 */
export async function reencrypt(instance: AppInstance, keyId?: string): Promise<Reencryption> {
  const vault = await openVault(instance.env);
  if (keyId !== undefined && keyId !== vault.keyId) {
    const message = "The app still runs with another ENCRYPTION_KEY, so nothing was done. Try again in a few minutes.";
    throw new ServiceError("EncryptionKeyMismatch", message, { key_id: vault.keyId });
  }
  const config = await resealConfig(instance);
  if (!config.done) return { ...config, key_id: vault.keyId };
  const { done, reencrypted, unreadable } = await instance.archiveLock(() => resealEvents(instance, vault));
  // Every step meets the same unreadable handlers. Only the last counts them, so that the steps add up.
  return {
    done,
    reencrypted: reencrypted + config.reencrypted,
    unreadable: unreadable + (done ? config.unreadable : 0),
    key_id: vault.keyId,
  };
}

/** The ids of the keys that the handlers' secrets are encrypted with. A sealed value starts with its key's. */
export function handlerKeyIds({ state }: AppInstance): string[] {
  const handlers = state.config.find()?.handlers ?? [];
  return [...new Set(handlers.map(({ sealed }) => sealed.slice(0, sealed.lastIndexOf(".") + 1)))];
}
