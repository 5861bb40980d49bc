import type { Reencryption } from "../../model/admin/storage-views.ts";
import { ServiceError } from "../../model/errors.ts";
import type { Env } from "../../platform/env.ts";
import { openVault, type Vault } from "../../platform/vault.ts";
import type { Archive, ArchiveSession } from "../archive/index.ts";
import { type Owner, type Ownership, Records, type Storage } from "../core/index.ts";
import type { HeldEvents } from "../events/index.ts";
import type { Configuration, Resealer } from "../settings/index.ts";

const STEP_EVENTS = 200;

interface Needs {
  env: Env;
  storage: Storage;
  config: Pick<Configuration, "current">;
  resealer: Pick<Resealer, "reencryptStep">;
  held: HeldEvents;
  archive: Pick<Archive, "withLock">;
}

/** Moves an app's secrets from `ENCRYPTION_KEY_PREVIOUS` to `ENCRYPTION_KEY`, by asking each module that stores some. */
export class Reencrypter implements Owner {
  readonly owns: Ownership = { kinds: ["reencryption"], personalData: "none" };
  readonly #needs: Needs;
  readonly #position: Records<{ keyId: string; seq: number }>;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#position = new Records(needs.storage, "reencryption");
  }

  /**
   * One bounded step. For some minutes after a change of secrets an object may still run with the old ones, and would
   * find nothing to do. So the caller gives `keyId`, the key that it expects the object to have.
   */
  async step(keyId?: string): Promise<Reencryption> {
    const { env, resealer, archive } = this.#needs;
    const vault = await openVault(env);
    if (keyId !== undefined && keyId !== vault.keyId) {
      const message =
        "The app still runs with another ENCRYPTION_KEY, so nothing was done. Try again in a few minutes.";
      throw new ServiceError("EncryptionKeyMismatch", message, { key_id: vault.keyId });
    }
    const handlers = await resealer.reencryptStep(vault);
    if (!handlers.done) return { ...handlers, key_id: vault.keyId };

    const { done, reencrypted, unreadable } = await archive.withLock((session) => this.#eventsStep(session, vault));
    // Every step meets the same unreadable handlers. Only the last step counts them, so that the steps add up.
    return {
      done,
      reencrypted: reencrypted + handlers.reencrypted,
      unreadable: unreadable + (done ? handlers.unreadable : 0),
      key_id: vault.keyId,
    };
  }

  async #eventsStep(session: ArchiveSession, vault: Vault): Promise<Reencryption> {
    const { storage, config, held } = this.#needs;
    // Once D1 has every event, one search there finds them all. Newer events are sealed with the current key anyway.
    if (!(await session.catchUp())) return { done: false, reencrypted: 0, unreadable: 0 };
    const position = this.#position.get("events");
    const first = position?.keyId === vault.keyId ? position.seq : 0;
    const { events, next } = await session.findEvents({ hasSecrets: true, first, limit: STEP_EVENTS });

    const resealed: { seq: number; sealed: string }[] = [];
    let unreadable = 0;
    for (const { seq, sealed: old } of events) {
      const sealed = await vault.reseal(config.current.id, old as string).catch(() => undefined);
      if (sealed === undefined) unreadable++;
      else if (sealed !== old) resealed.push({ seq, sealed });
    }

    // The object's copies go first. Should D1 fail, its old values make the next step come back to these events.
    storage.write((tx) => {
      const states = held.states(resealed.map(({ seq }) => seq));
      for (const { seq, sealed } of resealed) if (states.get(seq)?.hasSecrets) held.rewrite(tx, seq, { sealed });
    });
    await session.writeSealed(resealed);

    storage.write((tx) => {
      if (next === null) this.#position.delete(tx, "events");
      else this.#position.set(tx, "events", { keyId: vault.keyId, seq: next });
    });
    return { done: next === null, reencrypted: resealed.length, unreadable };
  }
}
