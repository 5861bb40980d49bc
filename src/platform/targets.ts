import { absoluteUrlProblem, isPath, parseBindingUrl, resolveUrl } from "../model/values/urls.ts";
import type { FormatName } from "../wire/formats/index.ts";
import type { Destination } from "../wire/post.ts";
import type { Credentials } from "../wire/request.ts";
import { echoesOf } from "../wire/response-text.ts";
import { importSigningKeys } from "../wire/signing.ts";
import { allowsLoopback, type Env, findService } from "./env.ts";
import { openVault, type Vault } from "./vault.ts";

/** What the app's object tells a Worker so that it can call a handler. */
export interface Target {
  id: string;
  url: string;
  origins: string[];
  format: FormatName;
  /** `HandlerSecrets`, encrypted. */
  sealed: string;
  timeoutMs: number;
}

export interface HandlerSecrets {
  secret: string;
  previous?: { secret: string; expiresAt: number };
  headers: Record<string, string>;
}

const MAX_CACHED_CREDENTIALS = 1000;
// Values, never promises: a promise belongs to the request that made it.
const caches = new WeakMap<Vault, Map<string, Credentials>>();

export async function credentialsOf(env: Env, app: string, { sealed }: Target): Promise<Credentials> {
  const vault = await openVault(env);
  const cache = caches.get(vault) ?? new Map<string, Credentials>();
  const known = cache.get(sealed);
  if (known) return known;

  const { secret, previous, headers } = await vault.open<HandlerSecrets>(app, sealed);
  const credentials = {
    keys: await importSigningKeys(secret),
    previous: previous && { keys: await importSigningKeys(previous.secret), expiresAt: previous.expiresAt },
    headers,
    secretTexts: echoesOf([secret, previous?.secret ?? "", ...Object.values(headers)]),
  };
  if (cache.size >= MAX_CACHED_CREDENTIALS) cache.clear();
  caches.set(vault, cache.set(sealed, credentials));
  return credentials;
}

let lastChecked: { url: string; allowLoopback: boolean; problem: string | undefined } | undefined;

/** Requests come in runs to one URL, and parsing it is a noticeable part of each. */
function urlProblem(url: string, allowLoopback: boolean): string | undefined {
  if (lastChecked?.url !== url || lastChecked.allowLoopback !== allowLoopback) {
    lastChecked = { url, allowLoopback, problem: absoluteUrlProblem(url, allowLoopback) };
  }
  return lastChecked.problem;
}

/** Checks the URL again, because `ALLOW_LOOPBACK_HANDLERS` may have been on when it was saved. */
export function destinationOf(env: Env, target: Target, contextJson: string): Destination {
  const binding = parseBindingUrl(target.url);
  if (binding) {
    const service = findService(env, binding.name);
    if (!service) return { refused: `not sent: the Worker has no service binding named ${binding.name}` };
    return { url: `https://handler.invalid${binding.path}`, fetch: (url, init) => service.fetch(url, init) };
  }
  const origin = isPath(target.url) ? (JSON.parse(contextJson) as { origin?: unknown }).origin : undefined;
  const url = resolveUrl(target.url, target.origins, origin);
  const problem = urlProblem(url, allowsLoopback(env));
  return problem ? { refused: `not sent: the URL ${problem}` } : { url, fetch: (url, init) => fetch(url, init) };
}
