/** Encrypts the URLs that release 1 stored in the clear, and moves the configuration to a new key. */
import type { Handler } from "../../config/app-config.ts";
import { needsSealing, type StoredUrl, sealUrl } from "../../config/sealed-urls.ts";
import type { Reencryption } from "../../model/admin/storage-views.ts";
import { describeError, log } from "../../platform/log.ts";
import { openVault, type Vault } from "../../platform/vault.ts";
import type { AppInstance } from "../instance.ts";
import { Records } from "../storage/storage.ts";
import { rewriteUrls } from "./history.ts";

/** How far a walk over the history has come. */
interface Progress {
  version: number;
  done: boolean;
  /** The ids of the keys that it was made with. */
  keys: string;
}

type Walk = "sealing" | "resealing";

function progressOf({ state }: AppInstance): Records<Progress> {
  return new Records(state.storage, "history");
}

async function sealIfClear<T extends StoredUrl>(vault: Vault, app: string, handler: T): Promise<T> {
  return needsSealing(handler) ? { ...handler, ...(await sealUrl(vault, app, handler.url)) } : handler;
}

async function resealUrl<T extends StoredUrl>(vault: Vault, app: string, handler: T): Promise<T> {
  const sealedUrl = handler.sealedUrl && (await vault.reseal(app, handler.sealedUrl));
  return sealedUrl === handler.sealedUrl ? handler : { ...handler, sealedUrl };
}

/** The same version: nothing that a reader or a handler can see has changed. Gives how many handlers did. */
function saveHandlers(instance: AppInstance, handlers: Handler[]): number {
  const { current } = instance.state.config;
  const changed = handlers.filter((handler, index) => handler !== current.handlers[index]).length;
  if (changed > 0) instance.write(({ config }) => config.save({ ...current, handlers }));
  return changed;
}

async function walkHistory(
  instance: AppInstance,
  walk: Walk,
  vault: Vault,
  rewrite: (handler: StoredUrl) => Promise<StoredUrl>,
): Promise<boolean> {
  const keys = `${vault.keyId} ${vault.previousKeyId}`;
  const earlier = progressOf(instance).get(walk);
  const from = earlier?.keys === keys ? earlier.version : 0;
  const version = await rewriteUrls(instance, from, rewrite);
  const done = version >= instance.state.config.current.version;
  if (version > from) progressOf(instance).set(walk, { version, done, keys });
  return done;
}

function hasClearUrls(instance: AppInstance): boolean {
  return instance.state.config.find() !== undefined && !progressOf(instance).get("sealing")?.done;
}

async function sealingStep(instance: AppInstance): Promise<boolean> {
  if (!hasClearUrls(instance)) return false;
  const { id, handlers } = instance.state.config.current;
  const vault = await openVault(instance.env).catch(() => undefined);
  // Under a key that was set by mistake, the URLs would be lost when the mistake is undone.
  if (!vault || !handlers.every(({ sealed }) => vault.canOpen(sealed))) return false;
  saveHandlers(instance, await Promise.all(handlers.map((handler) => sealIfClear(vault, id, handler))));
  return !(await walkHistory(instance, "sealing", vault, (handler) => sealIfClear(vault, id, handler)));
}

/** One bounded step. True if another should follow. Once all is done, it reads one row and writes none. */
export async function sealStoredUrls(instance: AppInstance): Promise<boolean> {
  if (!hasClearUrls(instance)) return false;
  // The configuration must stay readable and writable even if this cannot be stored.
  return instance
    .configLock(() => sealingStep(instance))
    .catch((error: unknown) => {
      log("background_work_failed", { app: instance.name, work: "encrypting URLs", cause: describeError(error) });
      return false;
    });
}

/** One bounded step of moving handlers' secrets and URLs, past ones too, to `ENCRYPTION_KEY`. It counts handlers. */
export function resealConfig(
  instance: AppInstance,
): Promise<Pick<Reencryption, "done" | "reencrypted" | "unreadable">> {
  return instance.configLock(async () => {
    const vault = await openVault(instance.env);
    const { id, handlers } = instance.state.config.current;
    const unreadable = new Set<Handler>();
    const reseal = async (handler: Handler): Promise<Handler> => {
      const keep = (): undefined => void unreadable.add(handler);
      const moved = (await resealUrl(vault, id, handler).catch(keep)) ?? handler;
      const sealed = (await vault.reseal(id, handler.sealed).catch(keep)) ?? handler.sealed;
      return sealed === handler.sealed ? moved : { ...moved, sealed };
    };
    const reencrypted = saveHandlers(instance, await Promise.all(handlers.map(reseal)));
    // Nothing can mend a past URL whose key is lost. It stays masked, and is not counted.
    const done = await walkHistory(instance, "resealing", vault, (past) =>
      resealUrl(vault, id, past).catch(() => past),
    );
    return { done, reencrypted, unreadable: done ? unreadable.size : 0 };
  });
}
