/** Reads and writes of an app's configuration. */
import {
  type AppConfig,
  type AppDocument,
  type ConfigContent,
  openDocument,
  toDocument,
} from "../../config/app-config.ts";
import { type HandlerEdit, revise, withCurrentSecrets, withHandlerEdit } from "../../config/revise.ts";
import type { AppInput } from "../../config/schema.ts";
import { canonicalJson } from "../../model/json/json.ts";
import { log } from "../../platform/log.ts";
import type { Warned, WriteOptions } from "../../protocol/admin.ts";
import { refuseStranding } from "../delivery/index.ts";
import type { VersionEntry } from "../settings/index.ts";
import { actorOf, inTurn, replaceConfig, type WriteNeeds, warned } from "./config-writes.ts";
import type { Needs } from "./needs.ts";

function currentDocument({ env, config }: Needs<"env" | "config">): Promise<AppDocument> {
  return openDocument(env, config.current.id, toDocument(config.current));
}

function differs(current: AppConfig, revision: ConfigContent): boolean {
  return canonicalJson({ ...current, ...revision }) !== canonicalJson(current);
}

async function createApp(
  { storage, config, appList }: WriteNeeds,
  id: string,
  revision: ConfigContent,
  createdAfterSeq: number | undefined,
): Promise<void> {
  const number = await appList.registerApp(id, Date.now());
  storage.write((tx) => {
    storage.create(tx);
    config.saveVersion(tx, { id, number, version: 1, createdAfterSeq, ...revision }, "admin");
  });
}

async function storeInput(
  needs: WriteNeeds,
  id: string,
  input: AppInput,
  options: WriteOptions & { handlerId?: string; isRestore?: boolean },
): Promise<Warned<AppDocument>> {
  const { env, storage, config, sequence } = needs;
  const current = config.find();
  // `seq` outlives a deleted app, so it is above 0 here only if this name has had an app before.
  const createdAfterSeq = current ? current.createdAfterSeq : sequence.last || undefined;
  const { generated, warnings, ...revision } = await revise(env, id, current, input, { ...options, createdAfterSeq });
  if (!current) await createApp(needs, id, revision, createdAfterSeq);
  else if (differs(current, revision))
    storage.write((tx) => replaceConfig(tx, needs, revision, actorOf(needs, options), options.force));

  const document = await currentDocument(needs);
  for (const handler of document.handlers) handler.secret = generated.get(handler.id);
  return warned(document, warnings);
}

export async function readConfig(needs: Needs<"env" | "config" | "resealer">): Promise<AppDocument> {
  await needs.resealer.sealClearUrls();
  return currentDocument(needs);
}

export function putConfig(
  needs: WriteNeeds,
  id: string,
  input: AppInput,
  options: WriteOptions,
): Promise<Warned<AppDocument>> {
  // Only the admin creates an app. A key's app may have been deleted since the key was checked.
  return inTurn(needs, options, () => storeInput(needs, id, input, options), options.admin);
}

/** Judges a `putConfig`, and stores nothing. It is no option of that operation, which an older object would ignore. */
export function previewConfig(
  needs: Needs<"env" | "config" | "resealer" | "schedule">,
  id: string,
  input: AppInput,
  options: WriteOptions,
): Promise<Warned<{ would_change: boolean }>> {
  const judge = async (): Promise<Warned<{ would_change: boolean }>> => {
    const current = needs.config.find();
    const { generated: _generated, warnings, ...revision } = await revise(needs.env, id, current, input, options);
    const would_change = !current || differs(current, revision);
    if (current && would_change && !options.force) refuseStranding(needs, revision);
    return warned({ would_change }, warnings);
  };
  return inTurn(needs, options, judge, options.admin);
}

export function editHandler(needs: WriteNeeds, edit: HandlerEdit, options: WriteOptions): Promise<Warned<AppDocument>> {
  return inTurn(needs, options, async () => {
    const input = withHandlerEdit(await currentDocument(needs), edit);
    return storeInput(needs, needs.config.current.id, input, { ...options, handlerId: edit.id });
  });
}

export function listVersions({ history }: Needs<"history">, below: number, limit: number): VersionEntry[] {
  return history.list(below, limit);
}

export function readVersion(
  { env, config, history }: Needs<"env" | "config" | "history">,
  version: number,
): Promise<AppDocument> {
  return openDocument(env, config.current.id, history.find(version));
}

export function restoreVersion(
  needs: WriteNeeds,
  version: number,
  options: WriteOptions,
): Promise<Warned<AppDocument>> {
  return inTurn(needs, options, async () => {
    const { current } = needs.config;
    const { input, warnings } = withCurrentSecrets(await readVersion(needs, version), current);
    const document = await storeInput(needs, current.id, input, { ...options, isRestore: true });
    // A restore is a new version even when it changes nothing.
    if (document.version === current.version) {
      needs.storage.write((tx) => replaceConfig(tx, needs, {}, actorOf(needs, options)));
      document.version++;
    }
    return warned(document, [...(document.warnings ?? []), ...warnings]);
  });
}

/** The object is emptied at once. The events in D1 are out of reach from then on, and are purged in steps. */
export async function deleteApp(
  needs: Needs<"storage" | "config" | "resealer" | "schedule" | "archive" | "appList">,
  options: WriteOptions,
): Promise<void> {
  const { storage, config, archive, appList } = needs;
  // The archive's lock comes first: it may be held for as long as D1 hangs, and other writes must go on meanwhile.
  const deleted = await archive.withLock((session) =>
    inTurn(needs, options, async () => {
      const { current } = config;
      if (!options.force) refuseStranding(needs, { ...current, handlers: [] });
      storage.write((tx) => {
        archive.scheduleDeletion(tx, session);
        storage.eraseApp(tx);
      });
      return current;
    }),
  );
  log("app_deleted", { app: deleted.id });
  // If this fails, a job repeats it.
  await appList.markAppDeleted(deleted.number).catch(() => {});
}
