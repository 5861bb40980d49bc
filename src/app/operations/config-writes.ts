/** What every write of an app's configuration goes through. */

import type { ConfigContent } from "../../config/app-config.ts";
import { ServiceError } from "../../model/errors.ts";
import type { Warned, WriteOptions } from "../../protocol/admin.ts";
import type { Tx } from "../core/index.ts";
import { followConfigChange, refuseStranding } from "../delivery/index.ts";
import type { Needs } from "./needs.ts";

export type ReplaceNeeds = Needs<
  | "storage"
  | "config"
  | "sequence"
  | "held"
  | "unarchived"
  | "schedule"
  | "states"
  | "cancellations"
  | "counts"
  | "backlog"
  | "dispatcher"
  | "replays"
  | "archive"
  | "secretExpiry"
>;

export type WriteNeeds = ReplaceNeeds & Needs<"env" | "keys" | "history" | "resealer" | "appList">;

export function warned<T extends object>(answer: T, warnings: string[]): Warned<T> {
  return warnings.length > 0 ? { ...answer, warnings } : answer;
}

/** Writes run one at a time, each on the result of the last, so that two at once lose nothing. */
export async function inTurn<T>(
  { config, resealer }: Needs<"config" | "resealer">,
  { ifMatch }: WriteOptions,
  write: () => Promise<T>,
  mayCreate = false,
): Promise<T> {
  await resealer.sealClearUrls();
  return config.lock(() => {
    const version = (mayCreate ? config.find() : config.current)?.version ?? 0;
    if (ifMatch === undefined || ifMatch === version) return write();
    const message = `If-Match is ${ifMatch}, but the app is at version ${version}. Read it again and redo the change.`;
    throw new ServiceError("VersionMismatch", message, { version });
  });
}

/** Who is recorded as the author of a version. */
export function actorOf({ keys }: Needs<"keys">, { admin, keyHash }: WriteOptions): string | null {
  if (admin) return "admin";
  return keyHash === undefined ? null : keys.idOf(keyHash);
}

/** Puts the next version in force, and tells each part that must follow it. */
export function replaceConfig(
  tx: Tx,
  needs: ReplaceNeeds,
  changes: Partial<ConfigContent>,
  actor: string | null,
  force = false,
): void {
  const { config, archive, secretExpiry } = needs;
  const old = config.current;
  const next = { ...old, ...changes, version: old.version + 1 };
  if (!force) refuseStranding(needs, next);
  config.saveVersion(tx, next, actor);
  followConfigChange(tx, needs, old);
  archive.followSettings(tx, old.settings);
  secretExpiry.followSettings(tx, old.settings);
}
