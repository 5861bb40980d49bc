/** A URL that may hold a credential is stored encrypted, beside its masked form. */
import { invalid } from "../model/errors.ts";
import { isMaskedUrl, maskUrl } from "../model/values/url-secrets.ts";
import type { Env } from "../platform/env.ts";
import { openVault, type Vault } from "../platform/vault.ts";

export interface StoredUrl {
  /** Masked if there is a `sealedUrl`. */
  url: string;
  sealedUrl?: string;
}

export function needsSealing({ url, sealedUrl }: StoredUrl): boolean {
  return sealedUrl === undefined && maskUrl(url) !== url;
}

export async function sealUrl(vault: Vault, app: string, url: string): Promise<StoredUrl> {
  return { url: maskUrl(url), sealedUrl: await vault.seal(app, url) };
}

/** Stays masked if its key is lost, so that the handler can still be read, paused or removed. */
export async function openUrl(env: Env, app: string, { url, sealedUrl }: StoredUrl): Promise<string> {
  if (sealedUrl === undefined) return url;
  return openVault(env)
    .then((vault) => vault.open<string>(app, sealedUrl))
    .catch(() => url);
}

/** The URL that a write means: a masked one stands for `storedUrl`, and is never saved itself. */
export function meantUrl(given: string, storedUrl: string | undefined, path: string): string {
  if (!isMaskedUrl(given) || given === storedUrl) return given;
  if (storedUrl !== undefined && given === maskUrl(storedUrl)) return storedUrl;
  const message = "holds [redacted] but is not this handler's stored URL as it was shown; give the whole URL";
  throw invalid("InvalidConfig", [{ path, message }]);
}
