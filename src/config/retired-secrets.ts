/** Remembers the secrets that a rotation replaced, so that a stale file or CI variable cannot bring one back. */
import { sha256Hex } from "../model/values/bytes.ts";
import type { HandlerSecrets } from "../platform/targets.ts";
import { toStandardSecret } from "../wire/signing.ts";

const MAX_RETIRED = 20;

/** The same for both spellings of a secret. It is stored encrypted, so a plain hash is enough. */
async function digestOf(secret: string): Promise<string> {
  return (await sha256Hex(toStandardSecret(secret))).slice(0, 16);
}

/** Earlier releases kept no list, but their `previous` names the secret of the last rotation. */
async function retiredDigests({ retired = [], previous }: HandlerSecrets): Promise<string[]> {
  return previous ? [...retired, await digestOf(previous.secret)] : retired;
}

export async function isRetired(old: HandlerSecrets, secret: string): Promise<boolean> {
  const digest = await digestOf(secret);
  return digest !== (await digestOf(old.secret)) && (await retiredDigests(old)).includes(digest);
}

/** The list to store when `secret` replaces `old.secret`. Only a rotation adds the replaced secret to it. */
export async function nextRetired(
  old: HandlerSecrets,
  secret: string,
  isRotation: boolean,
): Promise<string[] | undefined> {
  const digests = new Set(await retiredDigests(old));
  if (isRotation) digests.add(await digestOf(old.secret));
  digests.delete(await digestOf(secret));
  return digests.size > 0 ? [...digests].slice(-MAX_RETIRED) : undefined;
}
