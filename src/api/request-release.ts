/** For some minutes after a deploy an app's object may still run an earlier release, and store what it does not understand. */

import { callApp } from "../app-client.ts";
import { needsTemplates } from "../config/app-config.ts";
import type { AppInput, HandlerPatch } from "../config/schema.ts";
import { ServiceError } from "../model/errors.ts";
import { isMaskedUrl } from "../model/values/url-secrets.ts";
import type { Env } from "../platform/env.ts";
import { FORMATS } from "../wire/formats/index.ts";

type Write = Partial<Pick<AppInput, "spare_databases" | "event_types" | "sources" | "rules">> & {
  handlers: HandlerPatch[];
};

/** What release 1 would save unchecked, or save and then fail on. */
function needsRelease2({ handlers, spare_databases = [], event_types = [] }: Write): boolean {
  const isNew = ({ filter, disable_on_gone, url = "", format = "authgear" }: HandlerPatch): boolean =>
    Boolean(filter || disable_on_gone) || isMaskedUrl(url) || !FORMATS[format].signatureHeader;
  return spare_databases.length > 0 || event_types.some((entry) => typeof entry !== "string") || handlers.some(isNew);
}

/** What release 0.2.0 would save, and then not act on. */
function needsRules({ handlers, rules = [] }: Write): boolean {
  return rules.length > 0 || handlers.some(({ mode }) => mode === "monitor");
}

async function requireOperation(env: Env, app: string, name: `knowsRelease${2 | 3}Config`): Promise<void> {
  await callApp(env, app, name).catch(() => {
    const message =
      "The app is restarting, or still moving to the new release, which takes up to 5 minutes. Try again.";
    throw new ServiceError("TemporarilyUnavailable", message);
  });
}

/** Throws 503 while the app's object runs a release that has no previews and no grace period on a write. */
export function requireRelease3(env: Env, app: string): Promise<void> {
  return requireOperation(env, app, "knowsRelease3Config");
}

/** Throws 503 for a write that the app's object cannot take while it runs an earlier release. */
export async function requireThisRelease(
  env: Env,
  app: string,
  write: Write,
  query: { grace_seconds?: number },
): Promise<void> {
  // An earlier release would store the secret in `sources` in the clear.
  const needsRelease3 = write.sources !== undefined || needsRules(write) || write.handlers.some(needsTemplates);
  if (query.grace_seconds !== undefined || needsRelease3) await requireRelease3(env, app);
  else if (needsRelease2(write)) await requireOperation(env, app, "knowsRelease2Config");
}
