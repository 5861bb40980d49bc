/** Makes a file an app's configuration, after showing what that changes. */
import type { AppDocument } from "../../config/app-config.ts";
import { checkRules } from "../../config/rules.ts";
import { type AppInput, appSchema } from "../../config/schema.ts";
import { maskUrl } from "../../model/values/url-secrets.ts";
import { validate } from "../../model/values/validation.ts";
import { inFile } from "../errors.ts";
import { readJsonFile } from "../files.ts";
import { isRefusal, Refusal, ServiceApi } from "../service-api.ts";
import { findChanges } from "./changes.ts";
import { Expansion } from "./placeholders.ts";
import { appPath, readApp } from "./read-app.ts";

export interface PushOptions {
  dryRun?: boolean;
  force?: boolean;
  keepUnset?: boolean;
}

/** What an app that does not exist yet is compared with. As `If-Match`, version 0 means that it must not exist. */
function blankApp(): AppDocument {
  return { ...appSchema.parse({}), bindings: [], database: "DB", spare_databases: [], version: 0 };
}

async function readSecrets(
  api: ServiceApi,
  app: string,
  current: AppDocument,
  wanted: AppInput,
): Promise<Map<string, string>> {
  const secrets = new Map<string, string>();
  for (const { id, secret } of wanted.handlers) {
    if (!secret || !current.handlers.some((stored) => stored.id === id)) continue;
    try {
      secrets.set(id, (await api.call<{ secret: string }>("GET", `${appPath(app)}/handlers/${id}/secret`)).secret);
    } catch (error) {
      // A `read` key may make a dry run, and a push is the way back from a lost ENCRYPTION_KEY.
      if (!(error instanceof Refusal)) throw error;
    }
  }
  return secrets;
}

function reportStored(app: string, current: AppDocument, stored: AppDocument & { warnings?: string[] }): void {
  const isSame = stored.version === current.version;
  console.log(
    isSame
      ? `Nothing changed: ${app} stays at version ${stored.version}.`
      : `Pushed: ${app} is at version ${stored.version}.`,
  );
  for (const { id, secret } of stored.handlers) if (secret) console.log(`The new signing secret of ${id}: ${secret}`);
  for (const warning of stored.warnings ?? []) console.error(`Warning: ${warning}`);
}

export async function push(app: string, file: string, { dryRun, force, keepUnset }: PushOptions): Promise<void> {
  const path = appPath(app);
  const written = readJsonFile(file);
  const api = new ServiceApi();
  const current = await readApp(api, app).catch((error: unknown) => {
    if (isRefusal(error, "AppNotFound")) return blankApp();
    throw error;
  });
  const expansion = new Expansion(keepUnset ? current : undefined);
  // These belong to the deployment. Left out of the file, they stay as they are, whoever pushes.
  const { bindings, database, spare_databases } = current;
  const document = { bindings, database, spare_databases, ...expansion.expandDocument(written) };
  const wanted = inFile(file, () => validate(appSchema, document));
  // In a real push the service does this, knowing its own bindings and whether it allows loopback.
  if (dryRun) {
    const settings = { ...current, ...wanted };
    inFile(file, () => checkRules(settings, wanted.handlers, current, true, (index) => `handlers[${index}].`));
  }

  const { lines, uncompared } = findChanges(current, wanted, {
    showUrl: (url) => maskUrl(expansion.templates.get(url) ?? url),
    storedSecrets: await readSecrets(api, app, current, wanted),
  });
  const state = current.version > 0 ? `version ${current.version}` : "a new app";
  console.log([`${app} at ${api.origin}, ${state}:`, ...(lines.length > 0 ? lines : ["no differences"])].join("\n  "));
  if (uncompared.length > 0) console.log(`Set too, but cannot be read to compare: ${uncompared.join(", ")}`);
  if (expansion.kept.size > 0) console.log(`Unset, so left as stored: ${[...expansion.kept].join(", ")}`);
  if (dryRun) return console.log("Dry run: nothing was changed.");

  const guard = { "if-match": String(current.version) };
  reportStored(app, current, await api.call("PUT", force ? `${path}?force=true` : path, document, guard));
}
