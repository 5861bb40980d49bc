/** Carries a handler's secret and header values from one version of the configuration to the next. */
import { invalid, type Reason } from "../model/errors.ts";
import { canonicalJson } from "../model/json/json.ts";
import type { HandlerSecrets } from "../platform/targets.ts";
import type { Vault } from "../platform/vault.ts";
import { isBareBase64, readSecret } from "../wire/secret-text.ts";
import { generateSecret, toStandardSecret } from "../wire/signing.ts";
import type { Handler } from "./app-config.ts";
import { isRetired, nextRetired } from "./retired-secrets.ts";
import type { HandlerInput, Rotation } from "./schema.ts";
import { isVariableLike } from "./variable-like.ts";

export interface SecretView {
  secret: string;
  standard_secret: string;
  previous_expires_at: string | null;
}

export interface SealedSecrets {
  sealed: string;
  generated?: string;
  warnings?: string[];
}

/** What a write allows when it gives a handler another secret. */
export interface SecretChange {
  /** Whether it may be a secret that was rotated away. */
  force: boolean;
  /** Given, the change is a rotation: the replaced secret also signs for this long. */
  graceSeconds?: number;
}

export function findHeaderName(names: readonly string[], name: string): string | undefined {
  return names.find((other) => other.toLowerCase() === name.toLowerCase());
}

/** True if a write needs no key. A handler can then be paused or removed even when the key is lost. */
export function keepsSecrets(input: HandlerInput, stored: Handler): boolean {
  const names = Object.keys(input.headers);
  const sameNames = names.length === stored.headerNames.length && names.every((n) => stored.headerNames.includes(n));
  return !input.secret && sameNames && Object.values(input.headers).every((value) => value === null);
}

/** A secret that is already in use stays exactly as it is, however it was once pasted: receivers have it that way. */
function meantSecret(given: string, inUse: string | undefined, path: string, reason: Reason): string {
  if (given === inUse) return given;
  const read = readSecret(given);
  if ("secret" in read) return read.secret;
  throw invalid(reason, [{ path, message: read.problem }]);
}

/** What its writer should know of a secret that was given as `given` and is saved as `secret`. */
function secretWarnings(id: string, given: string | null | undefined, secret: string): string[] {
  if (!given) return [];
  const subject = `The secret of "${id}"`;
  const warnings = {
    [`${subject} is bare base64. If the receiver has it as whsec_…, add that prefix, or no signature will match.`]:
      isBareBase64(secret),
    [`${subject} looks like a variable that was never filled in, so anyone could guess it. Give the variable's value.`]:
      isVariableLike(secret),
    [`${subject} was saved without the white space around it. The receiver must use it that way too.`]:
      given !== secret && !secret.startsWith("whsec_"),
    [`${subject} is kept as it is, but stock verifiers cannot use it in this form. Give them its standard_secret.`]:
      canonicalJson(readSecret(secret)) !== canonicalJson({ secret }),
  };
  return Object.keys(warnings).filter((warning) => warnings[warning]);
}

/** Without `graceSeconds` this is no rotation: the replaced secret stops at once, and may be set again later. */
async function withSecret(
  old: HandlerSecrets,
  secret: string,
  graceSeconds: number | undefined,
  now: number,
): Promise<HandlerSecrets> {
  // A repeated call must not push out the key that receivers still use.
  if (secret === old.secret) return old;
  const previous = graceSeconds ? { secret: old.secret, expiresAt: now + graceSeconds * 1000 } : undefined;
  const retired = await nextRetired(old, secret, graceSeconds !== undefined);
  return { secret, previous, retired, headers: old.headers };
}

function retiredWarning(id: string): string {
  return `The secret of "${id}" had been rotated away, and is now in use again. If it leaked, rotate once more.`;
}

export async function sealSecrets(
  vault: Vault,
  app: string,
  input: HandlerInput,
  stored: Handler | undefined,
  pathPrefix: string,
  { force, graceSeconds }: SecretChange,
): Promise<SealedSecrets> {
  const givesAll = Boolean(input.secret) && !Object.values(input.headers).includes(null);
  const opening = stored && vault.open<HandlerSecrets>(app, stored.sealed);
  // Giving every value anew is the way back from a lost key.
  const old = await (givesAll ? opening?.catch(() => undefined) : opening);

  const headers = Object.entries(input.headers).map(([name, value]): [string, string] => {
    const kept = value ?? old?.headers[findHeaderName(Object.keys(old.headers), name) ?? ""];
    if (kept !== undefined) return [name, kept];
    const message = "is null, which keeps the stored value, but none is stored; give the value";
    throw invalid("InvalidConfig", [{ path: `${pathPrefix}headers.${name}`, message }]);
  });
  const generated = input.secret || old ? undefined : generateSecret();
  const given = input.secret
    ? meantSecret(input.secret, old?.secret, `${pathPrefix}secret`, "InvalidConfig")
    : undefined;
  const secret = given ?? old?.secret ?? (generated as string);
  const warnings = secretWarnings(input.id, input.secret, secret);
  if (old && (await isRetired(old, secret))) {
    const message =
      `is a secret of "${input.id}" that was rotated away. Give the current secret, or leave it out to keep that. ` +
      "To go back to the old one, add ?force=true";
    if (!force) throw invalid("InvalidConfig", [{ path: `${pathPrefix}secret`, message }]);
    warnings.push(retiredWarning(input.id));
  }
  const signing = old ? await withSecret(old, secret, graceSeconds, Date.now()) : { secret };
  const secrets: HandlerSecrets = { ...signing, headers: Object.fromEntries(headers) };

  if (stored && canonicalJson(secrets) === canonicalJson(old)) return { sealed: stored.sealed, warnings };
  return { sealed: await vault.seal(app, secrets), generated, warnings };
}

/** A rotation that names a retired secret is deliberate, so it gets a warning where a write is refused. */
export async function rotate(
  id: string,
  old: HandlerSecrets,
  { secret: given, grace_seconds }: Rotation,
  now: number,
): Promise<{ secrets: HandlerSecrets; warnings: string[] }> {
  const secret = given ? meantSecret(given, old.secret, "secret", "InvalidInput") : generateSecret();
  const warnings = secretWarnings(id, given, secret);
  if (await isRetired(old, secret)) warnings.push(retiredWarning(id));
  return { secrets: await withSecret(old, secret, grace_seconds, now), warnings };
}

export function toSecretView({ secret, previous }: HandlerSecrets, now: number): SecretView {
  const previous_expires_at = previous && previous.expiresAt > now ? new Date(previous.expiresAt).toISOString() : null;
  return { secret, standard_secret: toStandardSecret(secret), previous_expires_at };
}
