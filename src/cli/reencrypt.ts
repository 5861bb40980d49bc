/** Finishes a change of ENCRYPTION_KEY: moves every app's stored secrets to the new key. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Reencryption } from "../model/admin/storage-views.ts";
import type { Env } from "../platform/env.ts";
import { openVault } from "../platform/vault.ts";
import { CommandError } from "./errors.ts";
import { isRefusal, Refusal, ServiceApi } from "./service-api.ts";
import { print } from "./terminal.ts";

const REPORT_EVERY_MS = 2000;
const LONGEST_PAUSE_MS = 10_000;
const KEEP_OLD_KEY = "Keep ENCRYPTION_KEY_PREVIOUS, and run this again.";

interface Change {
  api: ServiceApi;
  keyId: string;
  waitSeconds: number;
}

/** The id of the key to move to, once it is clear that a change is under way. */
async function newKeyId(api: ServiceApi): Promise<string> {
  const keys = await api.call<{ key_id: string; previous_key_id: string | null }>("GET", "/v1/encryption-keys");
  if (!keys.previous_key_id) {
    throw new CommandError(
      "The Worker has no ENCRYPTION_KEY_PREVIOUS, so nothing under an old key could be read. " +
        "First put the old key there: npx wrangler secret put ENCRYPTION_KEY_PREVIOUS",
    );
  }
  if (keys.previous_key_id === keys.key_id) {
    throw new CommandError(
      "ENCRYPTION_KEY is still the same as ENCRYPTION_KEY_PREVIOUS. " +
        "Make a new key with `openssl rand -base64 32`, and set it: npx wrangler secret put ENCRYPTION_KEY",
    );
  }
  const { ENCRYPTION_KEY } = process.env;
  if (ENCRYPTION_KEY && (await openVault({ ENCRYPTION_KEY } as Env)).keyId !== keys.key_id) {
    throw new CommandError(
      "The Worker's ENCRYPTION_KEY is not the one in this shell's environment. " +
        "If you have just set it, try again in a minute; if the shell's is out of date, unset it.",
    );
  }
  return keys.key_id;
}

async function* appIds(api: ServiceApi): AsyncGenerator<string> {
  for (let query: string | null = ""; query !== null; ) {
    const page: { apps: { id: string }[]; next_cursor: string | null } = await api.call("GET", `/v1/apps${query}`);
    yield* page.apps.map(({ id }) => id);
    query = page.next_cursor && `?cursor=${encodeURIComponent(page.next_cursor)}`;
  }
}

/** A step that was taken with the new key, or why there was none. */
async function tryStep({ api, keyId }: Change, app: string): Promise<Reencryption | string> {
  try {
    const step = await api.call<Reencryption>("POST", `/v1/apps/${app}/reencrypt`, { key_id: keyId });
    // An object on an older version ignores the id, and with only the old key would find nothing to do.
    return step.key_id === keyId ? step : "its object has not shown that it holds the new key";
  } catch (error) {
    if (isRefusal(error, "EncryptionKeyMismatch")) return "its object does not hold the new key yet";
    if (error instanceof Refusal && error.status === 503) return error.message;
    throw error;
  }
}

/** For 300 s after a secret has changed, an object may go on running with the old ones. */
async function provenStep(change: Change, app: string): Promise<Reencryption> {
  const deadline = Date.now() + change.waitSeconds * 1000;
  for (let pauseMs = 250; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
    const step = await tryStep(change, app);
    if (typeof step !== "string") return step;
    const leftMs = deadline - Date.now();
    if (leftMs <= 0) throw new CommandError(`${app} is not finished after a wait of ${change.waitSeconds} s: ${step}`);
    print(`${app}: waiting up to ${Math.ceil(leftMs / 1000)} s more: ${step}`);
    await sleep(Math.min(pauseMs, leftMs));
  }
}

/** Gives the number of values that could not be read. */
async function reencryptApp(change: Change, app: string): Promise<number> {
  const total = { reencrypted: 0, unreadable: 0 };
  for (let reportedAt = Date.now(); ; ) {
    const step = await provenStep(change, app);
    total.reencrypted += step.reencrypted;
    total.unreadable += step.unreadable;
    if (step.done) break;
    if (Date.now() - reportedAt < REPORT_EVERY_MS) continue;
    print(`${app}: ${total.reencrypted} so far…`);
    reportedAt = Date.now();
  }
  print(`${app}: ${total.reencrypted} re-encrypted${total.unreadable > 0 ? `, ${total.unreadable} unreadable` : ""}`);
  return total.unreadable;
}

export async function reencrypt(address: string | undefined, { wait }: { wait: number }): Promise<void> {
  const { ADMIN_TOKEN, AUTHHOOKS_TOKEN } = process.env;
  const api = new ServiceApi(address, address ? ADMIN_TOKEN || AUTHHOOKS_TOKEN : AUTHHOOKS_TOKEN || ADMIN_TOKEN);
  const change = { api, keyId: await newKeyId(api), waitSeconds: wait };
  print(`Moving every app at ${api.shownAddress} to the new key.`);
  let unreadable = 0;
  try {
    for await (const app of appIds(api)) {
      unreadable += await reencryptApp(change, app).catch((error: unknown) => {
        if (!isRefusal(error, "AppNotFound")) throw error;
        print(`${app}: deleted meanwhile`);
        return 0;
      });
    }
  } catch (error) {
    throw error instanceof CommandError ? new CommandError(`${error.message}\n${KEEP_OLD_KEY}`) : error;
  }
  if (unreadable > 0) {
    throw new CommandError(
      `${unreadable} stored secrets open with neither key. Is ENCRYPTION_KEY_PREVIOUS the old key?`,
    );
  }
  print("Done. Delete ENCRYPTION_KEY_PREVIOUS once the new key is 3 days old.");
}
