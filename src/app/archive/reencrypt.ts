import type { Reencryption } from "../../model/admin/storage-views.ts";
import { openVault, type Vault } from "../../platform/vault.ts";
import { findEvents } from "../../store/find-events.ts";
import { writeSealed } from "../../store/write-events.ts";
import { resealRow } from "../delivery/event-rows.ts";
import type { AppInstance } from "../instance.ts";
import { Records } from "../storage/storage.ts";
import { archivesOf } from "./placement.ts";
import { catchUp } from "./write.ts";

const STEP_EVENTS = 200;

async function resealHandlers(instance: AppInstance, vault: Vault): Promise<Omit<Reencryption, "done">> {
  const app = instance.state.config.current;
  const resealed = await Promise.all(app.handlers.map(({ sealed }) => vault.reseal(app.id, sealed).catch(() => null)));
  const handlers = app.handlers.map((handler, index) => ({ ...handler, sealed: resealed[index] ?? handler.sealed }));
  const reencrypted = handlers.filter(({ sealed }, index) => sealed !== app.handlers[index]?.sealed).length;
  // The same version: nothing that a reader or a handler can see has changed.
  if (reencrypted > 0) instance.write(({ config }) => config.save({ ...app, handlers }, Date.now()));
  return { reencrypted, unreadable: resealed.filter((sealed) => sealed === null).length };
}

async function resealEvents(instance: AppInstance, vault: Vault): Promise<Reencryption> {
  // Once D1 has every event, one walk over it finds them all. Newer ones are sealed with the current key anyway.
  if (!(await catchUp(instance))) return { done: false, reencrypted: 0, unreadable: 0 };
  const { id } = instance.state.config.current;
  const cursors = new Records<{ keyId: string; seq: number }>(instance.state.storage, "reencryption");
  const cursor = cursors.get("events");
  const first = cursor?.keyId === vault.keyId ? cursor.seq : 0;
  const { events, next } = await findEvents(archivesOf(instance), { hasSecrets: true, first, limit: STEP_EVENTS });

  const resealed: { seq: number; sealed: string }[] = [];
  let unreadable = 0;
  for (const { seq, sealed: old } of events) {
    const sealed = await vault.reseal(id, old as string).catch(() => undefined);
    if (sealed === undefined) unreadable++;
    else if (sealed !== old) resealed.push({ seq, sealed });
  }
  // The object's copies first: should D1 fail, its old values make the next step come back to these events.
  // Being in D1, none of them is young any more.
  for (const { seq, sealed } of resealed) resealRow(instance.state.storage, seq, sealed);
  await writeSealed(instance.archive, resealed);
  if (next === null) cursors.delete("events");
  else cursors.set("events", { keyId: vault.keyId, seq: next });
  return { done: next === null, reencrypted: resealed.length, unreadable };
}

/** One bounded step of moving an app's secrets from `ENCRYPTION_KEY_PREVIOUS` to `ENCRYPTION_KEY`. */
export async function reencrypt(instance: AppInstance): Promise<Reencryption> {
  const vault = await openVault(instance.env);
  const handlers = await instance.configLock(() => resealHandlers(instance, vault));
  const { done, reencrypted, unreadable } = await instance.archiveLock(() => resealEvents(instance, vault));
  // Every step meets the same unreadable handlers. Only the last counts them, so that the steps add up.
  return {
    done,
    reencrypted: reencrypted + handlers.reencrypted,
    unreadable: unreadable + (done ? handlers.unreadable : 0),
  };
}
