/** Carries the secret of a source from one version of the configuration to the next. */
import { invalid } from "../model/errors.ts";
import type { Env } from "../platform/env.ts";
import { openVault, type Vault } from "../platform/vault.ts";
import { readSecrets } from "../supabase/secrets.ts";
import type { SourceName, Sources } from "./source-schema.ts";

/** By source, its list of secrets, encrypted. It is stored beside the settings, so it reaches no reader and no history. */
export type SealedSources = Partial<Record<SourceName, string>>;

interface Stored {
  settings: { sources?: Sources };
  sealedSources?: SealedSources;
}

/** Without a source there is no `sources` key, so that programs written for release 0.2.0 can write back what they read. */
interface RevisedSources {
  sources?: Sources;
  sealedSources?: SealedSources;
  warnings: string[];
}

const REMOVED =
  "sources.supabase was removed with its secret. Supabase's hooks now get 401, which fails sign-ups, logins and " +
  "mails until you turn the hooks off there or set the source again.";

const KEPT = `The configuration has no "sources", so sources.supabase stays. To remove it, write "sources": {}.`;

/** Release 0.2.0 can remove a source from the settings, and then leaves its secret behind. */
export function sealedSecretOf(stored: Stored | undefined, name: SourceName): string | undefined {
  return stored?.settings.sources?.[name] ? stored.sealedSources?.[name] : undefined;
}

/** The same secret keeps its stored text, so that a repeated push makes no new version. */
async function sealSecret(vault: Vault, app: string, text: string, stored: string | undefined): Promise<string> {
  const read = readSecrets(text);
  if ("problem" in read) throw invalid("InvalidConfig", [{ path: "sources.supabase.secret", message: read.problem }]);
  // Giving the secret anew is the way back from a lost encryption key.
  const old = stored && (await vault.open<string[]>(app, stored).catch(() => undefined));
  return stored && String(old) === String(read.secrets) ? stored : vault.seal(app, read.secrets);
}

export async function reviseSources(
  env: Env,
  app: string,
  given: Sources | undefined,
  current: Stored | undefined,
): Promise<RevisedSources> {
  const existed = Boolean(current?.settings.sources?.supabase);
  // A file or program from before there were sources sends none. To remove the secret would stop every login.
  if (!given && existed)
    return { sources: current?.settings.sources, sealedSources: current?.sealedSources, warnings: [KEPT] };
  if (!given?.supabase) return { sources: undefined, sealedSources: undefined, warnings: existed ? [REMOVED] : [] };
  const { secret, auth_url } = given.supabase;
  if (!secret && !existed) {
    const message = "is null or left out, which keeps the stored secret, but none is stored; give the secret";
    throw invalid("InvalidConfig", [{ path: "sources.supabase.secret", message }]);
  }
  const stored = sealedSecretOf(current, "supabase");
  const supabase = secret ? await sealSecret(await openVault(env), app, secret, stored) : stored;
  return { sources: { supabase: { secret: null, auth_url } }, sealedSources: { supabase }, warnings: [] };
}

/** For a restore. History holds no secrets, so a source that has been removed cannot come back. */
export function restorableSources(past: Sources | undefined, current: Stored): Omit<RevisedSources, "sealedSources"> {
  if (!past?.supabase || sealedSecretOf(current, "supabase")) return { sources: past, warnings: [] };
  const warning = "sources.supabase was left out: its secret is no longer stored. Set it again.";
  return { sources: undefined, warnings: [warning] };
}

/** Under the vault's current key. A secret whose key is lost stays as it is, and is counted. */
export async function resealSources(
  vault: Vault,
  app: string,
  stored: Stored,
): Promise<{ sealedSources?: SealedSources; unreadable: number }> {
  const sealed = sealedSecretOf(stored, "supabase");
  const supabase = sealed && (await vault.reseal(app, sealed).catch(() => undefined));
  if (sealed && !supabase) return { unreadable: 1 };
  return { sealedSources: supabase === sealed ? undefined : { supabase }, unreadable: 0 };
}
