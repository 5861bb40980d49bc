/** Reads and writes of an app's configuration. */
import { type AppConfig, type AppDocument, openDocument, toDocument } from "../../config/app-config.ts";
import { findHandler, type HandlerEdit, revise, withCurrentSecrets, withHandlerEdit } from "../../config/revise.ts";
import type { AppInput, Rotation } from "../../config/schema.ts";
import { rotate, type SecretView, toSecretView } from "../../config/secrets.ts";
import { ServiceError } from "../../model/errors.ts";
import { canonicalJson } from "../../model/json/json.ts";
import { log } from "../../platform/log.ts";
import type { HandlerSecrets } from "../../platform/targets.ts";
import { openVault } from "../../platform/vault.ts";
import { addressOf } from "../archive/placement.ts";
import { markAppDeleted, registerApp } from "../archive/registry/apps.ts";
import { noteSettingsChange } from "../archive/settings-change.ts";
import { followConfig, refuseStranding, tidy } from "../delivery/cancellations.ts";
import type { AppInstance } from "../instance.ts";
import { findVersion, saveVersion } from "./history.ts";
import { sealStoredUrls } from "./reseal.ts";

export interface WriteOptions {
  admin: boolean;
  /** Of the key that writes. A Worker of release 1 does not send it. */
  keyHash?: string;
  force: boolean;
  /** How long a secret that this write replaces keeps signing. */
  graceSeconds?: number;
  /** The version that the writer read; 0 for an app that must not exist yet. */
  ifMatch?: number;
}

/** `warnings` is left out when there is none. */
export type Warned<T> = T & { warnings?: string[] };

function warned<T extends object>(answer: T, warnings: string[]): Warned<T> {
  return warnings.length > 0 ? { ...answer, warnings } : answer;
}

function currentDocument({ env, state }: AppInstance): Promise<AppDocument> {
  const { current } = state.config;
  return openDocument(env, current.id, toDocument(current));
}

/** Writes run one at a time, each on the result of the last, so that two at once lose nothing. */
async function guarded<T>(
  instance: AppInstance,
  { ifMatch }: WriteOptions,
  write: () => Promise<T>,
  mayCreate = false,
): Promise<T> {
  await sealStoredUrls(instance);
  return instance.configLock(() => {
    const { config } = instance.state;
    const version = (mayCreate ? config.find() : config.current)?.version ?? 0;
    if (ifMatch === undefined || ifMatch === version) return write();
    const message = `If-Match is ${ifMatch}, but the app is at version ${version}. Read it again and redo the change.`;
    throw new ServiceError("VersionMismatch", message, { version });
  });
}

function actorOf({ state }: AppInstance, { admin, keyHash }: WriteOptions): string | null {
  if (admin) return "admin";
  return keyHash === undefined ? null : state.keys.idOf(keyHash);
}

function replace(instance: AppInstance, next: AppConfig, actor: string | null, force = false): void {
  instance.transact((backlog, now) => {
    const old = backlog.config.current;
    if (!force) refuseStranding(backlog, next.handlers, next.settings);
    saveVersion(instance.state, next, actor, now);
    followConfig(backlog, old, instance.state.sequence.last, now);
    noteSettingsChange(instance, old.settings);
    if (tidy(backlog, now)) backlog.storage.afterCommit(() => instance.alarm.ringBy(now));
  });
  log("config_changed", { app: next.id, version: next.version });
}

function changes(current: AppConfig, revision: Pick<AppConfig, "settings" | "handlers">): boolean {
  return canonicalJson({ ...current, ...revision }) !== canonicalJson(current);
}

async function store(
  instance: AppInstance,
  id: string,
  input: AppInput,
  options: WriteOptions & { handlerId?: string; isRestore?: boolean },
): Promise<Warned<AppDocument>> {
  const current = instance.state.config.find();
  const { generated, warnings, ...revision } = await revise(instance.env, id, current, input, options);
  if (!current) {
    const number = await registerApp(instance.env, id, Date.now());
    instance.write((state) => {
      state.storage.migrate();
      saveVersion(state, { id, number, version: 1, ...revision }, "admin", Date.now());
    });
    log("config_changed", { app: id, version: 1 });
  } else if (changes(current, revision)) {
    replace(
      instance,
      { ...current, ...revision, version: current.version + 1 },
      actorOf(instance, options),
      options.force,
    );
  }
  const document = await currentDocument(instance);
  for (const handler of document.handlers) handler.secret = generated.get(handler.id);
  return warned(document, warnings);
}

/** An object that runs release 1 has no such operation, which is how a Worker tells. */
export function knowsRelease2Config(_instance: AppInstance): true {
  return true;
}

/** An object that runs release 1 or 2 has no such operation. It would ignore `graceSeconds`. */
export function knowsRelease3Config(_instance: AppInstance): true {
  return true;
}

export async function readConfig(instance: AppInstance): Promise<AppDocument> {
  await sealStoredUrls(instance);
  return currentDocument(instance);
}

export function putConfig(
  instance: AppInstance,
  id: string,
  input: AppInput,
  options: WriteOptions,
): Promise<Warned<AppDocument>> {
  // Only the admin creates an app; a key's app may have been deleted since the key was checked.
  return guarded(instance, options, () => store(instance, id, input, options), options.admin);
}

/** Judges a `putConfig`, and stores nothing. It is no option of that operation, which an older object would ignore. */
export function previewConfig(
  instance: AppInstance,
  id: string,
  input: AppInput,
  options: WriteOptions,
): Promise<Warned<{ would_change: boolean }>> {
  const judge = async (): Promise<Warned<{ would_change: boolean }>> => {
    const current = instance.state.config.find();
    const { settings, handlers, warnings } = await revise(instance.env, id, current, input, options);
    const would_change = !current || changes(current, { settings, handlers });
    if (current && would_change && !options.force) refuseStranding(instance.backlog, handlers, settings);
    return warned({ would_change }, warnings);
  };
  return guarded(instance, options, judge, options.admin);
}

export function editHandler(
  instance: AppInstance,
  edit: HandlerEdit,
  options: WriteOptions,
): Promise<Warned<AppDocument>> {
  return guarded(instance, options, async () => {
    const input = withHandlerEdit(await currentDocument(instance), edit);
    return store(instance, instance.state.config.current.id, input, { ...options, handlerId: edit.id });
  });
}

/** Disables a handler that has answered 410, if it still asks for that. True if this call disabled it. */
export function disableHandler(instance: AppInstance, key: string): Promise<boolean> {
  return instance.configLock(async () => {
    const { config } = instance.state;
    const gone = config.handler(key);
    if (!gone?.enabled || !gone.disable_on_gone) return false;
    const { current } = config;
    const handlers = current.handlers.map((handler) => (handler === gone ? { ...gone, enabled: false } : handler));
    replace(instance, { ...current, handlers, version: current.version + 1 }, "service");
    return true;
  });
}

export { listVersions } from "./history.ts";

export function readVersion({ env, state }: AppInstance, version: number): Promise<AppDocument> {
  return openDocument(env, state.config.current.id, findVersion(state, version));
}

export function restoreVersion(
  instance: AppInstance,
  version: number,
  options: WriteOptions,
): Promise<Warned<AppDocument>> {
  return guarded(instance, options, async () => {
    const { current } = instance.state.config;
    const { input, warnings } = withCurrentSecrets(await readVersion(instance, version), current);
    const document = await store(instance, current.id, input, { ...options, isRestore: true });
    // A restore is a new version even when it changes nothing.
    if (document.version === current.version)
      replace(instance, { ...current, version: ++document.version }, actorOf(instance, options));
    return warned(document, [...(document.warnings ?? []), ...warnings]);
  });
}

async function openSecrets({ env, state }: AppInstance, id: string): Promise<HandlerSecrets> {
  const { current } = state.config;
  const { sealed } = findHandler(current.handlers, id);
  return (await openVault(env)).open(current.id, sealed);
}

export async function readSecret(instance: AppInstance, id: string): Promise<SecretView> {
  return toSecretView(await openSecrets(instance, id), Date.now());
}

export function rotateSecret(
  instance: AppInstance,
  id: string,
  rotation: Rotation,
  options: WriteOptions,
): Promise<Warned<SecretView & { version: number }>> {
  return guarded(instance, options, async () => {
    const { current } = instance.state.config;
    const { secrets, warnings } = await rotate(id, await openSecrets(instance, id), rotation, Date.now());
    const sealed = await (await openVault(instance.env)).seal(current.id, secrets);
    const handlers = current.handlers.map((handler) => (handler.id === id ? { ...handler, sealed } : handler));
    const version = current.version + 1;
    replace(instance, { ...current, handlers, version }, actorOf(instance, options));
    return warned({ ...toSecretView(secrets, Date.now()), version }, warnings);
  });
}

/** The object is emptied at once. The events in D1 are out of reach from then on, and are purged in steps. */
export async function deleteApp(instance: AppInstance, options: WriteOptions): Promise<void> {
  // The archive's lock comes first: it may be held for as long as D1 hangs, and other writes must go on meanwhile.
  const deleted = await instance.archiveLock(() =>
    guarded(instance, options, async () => {
      const { current } = instance.state.config;
      if (!options.force) refuseStranding(instance.backlog, []);
      instance.write(({ storage, deletedApps }) => {
        deletedApps.set(String(current.number), addressOf(instance));
        storage.eraseApp();
      });
      instance.reload();
      instance.alarm.ringBy(Date.now());
      return current;
    }),
  );
  log("app_deleted", { app: deleted.id });
  // If this fails, the purge does it.
  await markAppDeleted(instance.env, deleted.number).catch(() => {});
}
