import type { Handler } from "../../config/app-config.ts";
import { sealGuardSecret } from "../../config/release-2.ts";
import { needsSealing, type StoredUrl, sealUrl } from "../../config/sealed-urls.ts";
import { resealSources } from "../../config/sources.ts";
import type { Reencryption } from "../../model/admin/storage-views.ts";
import type { Env } from "../../platform/env.ts";
import { describeError, log } from "../../platform/log.ts";
import { openVault, type Vault } from "../../platform/vault.ts";
import { type Owner, type Ownership, Records, type Storage } from "../core/index.ts";
import type { Configuration } from "./configuration.ts";
import type { History } from "./history.ts";

/** How far a pass over the history has come. This shape is a storage format. */
interface Progress {
  version: number;
  done: boolean;
  /** The ids of the encryption keys that the pass was made with. */
  keys: string;
}

interface Needs {
  env: Env;
  storage: Storage;
  config: Configuration;
  history: History;
}

async function sealIfClear<T extends StoredUrl>(vault: Vault, app: string, handler: T): Promise<T> {
  return needsSealing(handler) ? { ...handler, ...(await sealUrl(vault, app, handler.url)) } : handler;
}

async function resealUrl<T extends StoredUrl>(vault: Vault, app: string, handler: T): Promise<T> {
  const sealedUrl = handler.sealedUrl && (await vault.reseal(app, handler.sealedUrl));
  return sealedUrl === handler.sealedUrl ? handler : { ...handler, sealedUrl };
}

/** Moves the configuration and its history to a new encryption key, and encrypts the URLs that release 1 stored in the clear. */
export class Resealer implements Owner {
  readonly owns: Ownership = { kinds: ["historyProgress"], personalData: "none" };
  readonly #needs: Needs;
  readonly #progress: Records<Progress>;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#progress = new Records(needs.storage, "historyProgress");
  }

  /** Gives how many handlers have changed. */
  #saveHandlers(handlers: Handler[]): number {
    const { storage, config } = this.#needs;
    const changed = handlers.filter((handler, index) => handler !== config.current.handlers[index]).length;
    if (changed > 0) storage.write((tx) => config.saveResealed(tx, { handlers }));
    return changed;
  }

  /** True if the pass has reached the newest version. */
  async #historyStep(
    pass: "sealing" | "resealing",
    vault: Vault,
    rewrite: (handler: StoredUrl) => Promise<StoredUrl>,
  ): Promise<boolean> {
    const { storage, config, history } = this.#needs;
    const keys = `${vault.keyId} ${vault.previousKeyId}`;
    const earlier = this.#progress.get(pass);
    const from = earlier?.keys === keys ? earlier.version : 0;
    const version = await history.rewriteUrls(from, rewrite);
    const done = version >= config.current.version;
    if (version > from) storage.write((tx) => this.#progress.set(tx, pass, { version, done, keys }));
    return done;
  }

  get #hasClearUrls(): boolean {
    return this.#needs.config.find() !== undefined && !this.#progress.get("sealing")?.done;
  }

  /** One bounded step, which never throws: the configuration must stay usable even if this cannot be stored. */
  async sealClearUrls(): Promise<"done"> {
    const { env, config } = this.#needs;
    if (!this.#hasClearUrls) return "done";
    const app = config.current.id;
    try {
      await config.lock(async () => {
        const vault = await openVault(env).catch(() => undefined);
        if (!vault || !this.#hasClearUrls) return;
        const { handlers } = config.current;
        // Under a key that was set by mistake, the URLs would be lost when the mistake is undone.
        if (!handlers.every(({ sealed }) => vault.canOpen(sealed))) return;
        this.#saveHandlers(await Promise.all(handlers.map((handler) => sealIfClear(vault, app, handler))));
        await this.#historyStep("sealing", vault, (handler) => sealIfClear(vault, app, handler));
      });
    } catch (error) {
      log("background_work_failed", { app, work: "encrypting URLs", cause: describeError(error) });
    }
    return "done";
  }

  /** Nobody knows the guard's secret, so a new one does as well if its key is lost. */
  async #resealGuard(vault: Vault): Promise<void> {
    const { env, storage, config } = this.#needs;
    const { id, guardSecret: old } = config.current;
    if (old === undefined) return;
    const guardSecret = await vault.reseal(id, old).catch(() => sealGuardSecret(env, id));
    if (guardSecret !== old) storage.write((tx) => config.saveResealed(tx, { guardSecret }));
  }

  /** One bounded step of moving secrets and URLs, past ones too, to the vault's current key. It counts handlers and sources. */
  reencryptStep(vault: Vault): Promise<Pick<Reencryption, "done" | "reencrypted" | "unreadable">> {
    const { storage, config } = this.#needs;
    return config.lock(async () => {
      const { id, handlers } = config.current;
      const unreadable = new Set<Handler>();
      const reseal = async (handler: Handler): Promise<Handler> => {
        const keep = (): undefined => void unreadable.add(handler);
        const moved = (await resealUrl(vault, id, handler).catch(keep)) ?? handler;
        const sealed = (await vault.reseal(id, handler.sealed).catch(keep)) ?? handler.sealed;
        return sealed === handler.sealed ? moved : { ...moved, sealed };
      };
      let reencrypted = this.#saveHandlers(await Promise.all(handlers.map(reseal)));
      const { sealedSources, unreadable: unreadableSources } = await resealSources(vault, id, config.current);
      if (sealedSources) {
        storage.write((tx) => config.saveResealed(tx, { sealedSources }));
        reencrypted++;
      }
      await this.#resealGuard(vault);
      // Nothing can mend a past URL whose key is lost. It stays masked, and is not counted.
      const done = await this.#historyStep("resealing", vault, (past) => resealUrl(vault, id, past).catch(() => past));
      return { done, reencrypted, unreadable: done ? unreadable.size + unreadableSources : 0 };
    });
  }
}
