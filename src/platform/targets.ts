import { ServiceError } from "../model/errors.ts";
import type { MessageSettings } from "../model/messages/message.ts";
import { secretsOfUrl } from "../model/values/url-secrets.ts";
import { absoluteUrlProblem, isPath, parseBindingUrl, resolveUrl } from "../model/values/urls.ts";
import { type FormatName, findFormat } from "../wire/formats/index.ts";
import { BINDING_ORIGIN } from "../wire/network-cause.ts";
import type { Destination } from "../wire/post.ts";
import type { Credentials } from "../wire/request.ts";
import { echoesOf } from "../wire/response-text.ts";
import { importSigningKeys } from "../wire/signing.ts";
import { emailDestination } from "./email-binding.ts";
import { allowsLoopback, type Env, findService } from "./env.ts";
import { log } from "./log.ts";
import { openVault, type Vault } from "./vault.ts";

/** What the app's object tells a Worker so that it can call a handler. */
export interface Target {
  id: string;
  /** Masked if there is a `sealedUrl`; `destinationOf` gives the one to call. */
  url: string;
  sealedUrl?: string;
  origins: string[];
  format: FormatName;
  /** `HandlerSecrets`, encrypted. */
  sealed: string;
  timeoutMs: number;
  /** `before_retries`. */
  retries?: number;
  /** For a mail or chat format. An object that runs release 0.2.0 leaves it out. */
  message?: MessageSettings;
}

export interface HandlerSecrets {
  secret: string;
  previous?: { secret: string; expiresAt: number };
  /** Digests of the secrets that rotations have replaced, oldest first. */
  retired?: string[];
  headers: Record<string, string>;
}

const MAX_CACHED_CREDENTIALS = 1000;
// Values, never promises: a promise belongs to the request that made it.
const caches = new WeakMap<Vault, Map<string, Credentials>>();

async function openCredentials(env: Env, app: string, target: Target): Promise<Credentials> {
  const { sealed, sealedUrl } = target;
  const vault = await openVault(env);
  const cache = caches.get(vault) ?? new Map<string, Credentials>();
  const cacheKey = `${sealed} ${sealedUrl ?? target.url}`;
  const known = cache.get(cacheKey);
  if (known) return known;

  const { secret, previous, headers } = await vault.open<HandlerSecrets>(app, sealed);
  const url = sealedUrl && (await vault.open<string>(app, sealedUrl));
  const texts = [secret, previous?.secret ?? "", ...Object.values(headers), ...secretsOfUrl(url ?? target.url)];
  const credentials = {
    keys: await importSigningKeys(secret),
    previous: previous && { keys: await importSigningKeys(previous.secret), expiresAt: previous.expiresAt },
    headers,
    url,
    secretTexts: echoesOf(texts),
  };
  if (cache.size >= MAX_CACHED_CREDENTIALS) cache.clear();
  caches.set(vault, cache.set(cacheKey, credentials));
  return credentials;
}

export async function credentialsOf(env: Env, app: string, target: Target): Promise<Credentials> {
  try {
    return await openCredentials(env, app, target);
  } catch (error) {
    if (error instanceof ServiceError) log("encryption_key_wrong", { app, handler: target.id, cause: error.message });
    throw error;
  }
}

/**
 * For a target that may go to a Worker of release 1, which knows no `sealedUrl`. If the URL does not open, the
 * secret is withheld too, so that the Worker fails the operation instead of calling the masked URL.
 */
export async function withOpenUrl<T extends Target>(env: Env, app: string, target: T): Promise<T> {
  if (target.sealedUrl === undefined) return target;
  const credentials = await openCredentials(env, app, target).catch(() => undefined);
  return credentials?.url ? { ...target, url: credentials.url } : { ...target, sealed: "" };
}

function withQuery(url: string, query: Record<string, string> | undefined): string {
  if (!query) return url;
  const [, base, search] = /^([^?#]*)([^#]*)/.exec(url) as string[];
  return `${base}?${new URLSearchParams({ ...Object.fromEntries(new URLSearchParams(search)), ...query })}`;
}

/** Checks the URL again, because `ALLOW_LOOPBACK_HANDLERS` may have been on when it was saved. */
export function destinationOf(env: Env, target: Target, contextJson: string, credentials: Credentials): Destination {
  const { mail, chat } = findFormat(target.format) ?? {};
  const configured = withQuery(credentials.url ?? target.url, chat?.query);
  const binding = parseBindingUrl(configured);
  if (binding && mail?.viaBinding) return emailDestination(env, binding.name);
  if (binding) {
    const service = findService(env, binding.name);
    if (!service) return { refused: `not sent: the Worker has no service binding named ${binding.name}` };
    return { url: BINDING_ORIGIN + binding.path, fetch: (url, init) => service.fetch(url, init) };
  }
  const origin = isPath(configured) ? (JSON.parse(contextJson) as { origin?: unknown }).origin : undefined;
  const url = resolveUrl(configured, target.origins, origin);
  const problem = absoluteUrlProblem(url, allowsLoopback(env));
  return problem ? { refused: `not sent: the URL ${problem}` } : { url, fetch: (url, init) => fetch(url, init) };
}
