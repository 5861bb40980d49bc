/** For some minutes after a deploy an app's object may still run release 1, and store what it does not understand. */
import { callApp } from "../app/client.ts";
import type { AppInput, HandlerPatch } from "../config/schema.ts";
import { ServiceError } from "../model/errors.ts";
import { isMaskedUrl } from "../model/values/url-secrets.ts";
import type { Env } from "../platform/env.ts";
import { FORMATS } from "../wire/formats/index.ts";

type Write = Partial<Pick<AppInput, "spare_databases" | "event_types">> & { handlers: HandlerPatch[] };

/** What release 1 would save unchecked, or save and then fail on. */
function needsThisRelease({ handlers, spare_databases = [], event_types = [] }: Write): boolean {
  const isNew = ({ filter, disable_on_gone, url = "", format = "authgear" }: HandlerPatch): boolean =>
    Boolean(filter || disable_on_gone) || isMaskedUrl(url) || !FORMATS[format].signatureHeader;
  return spare_databases.length > 0 || event_types.some((entry) => typeof entry !== "string") || handlers.some(isNew);
}

/** Throws 503 for a write that only this release can take, while the app's object runs an earlier one. */
export async function requireThisRelease(env: Env, app: string, write: Write): Promise<void> {
  if (!needsThisRelease(write)) return;
  await callApp(env, app, "knowsRelease2Config").catch(() => {
    const message =
      "The app is restarting, or still moving to the new release, which takes up to 5 minutes. Try again.";
    throw new ServiceError("TemporarilyUnavailable", message);
  });
}
