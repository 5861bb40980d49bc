/** Makes a file an app's configuration, after showing what that changes. */

import type { AppDocument } from "../../config/app-config.ts";
import { withMessageDefaults } from "../../config/message-checks.ts";
import { type AppInput, appSchema } from "../../config/schema.ts";
import { maskUrl } from "../../model/values/url-secrets.ts";
import { validate } from "../../model/values/validation.ts";
import { findFormat } from "../../wire/formats/index.ts";
import { IS_CI } from "../ci.ts";
import { inFile } from "../errors.ts";
import { isRefusal, Refusal, ServiceApi } from "../service-api.ts";
import { oneLine, print, warn } from "../terminal.ts";
import { findChanges } from "./changes.ts";
import { readConfigFile } from "./config-file.ts";
import { dryRun } from "./dry-run.ts";
import { Expansion } from "./placeholders.ts";
import { appPath, readApp } from "./read-app.ts";

export interface PushOptions {
  dryRun?: boolean;
  force?: boolean;
  grace?: number;
  keepUnset?: boolean;
}

/** What an app that does not exist yet is compared with. As `If-Match`, version 0 means that it must not exist. */
function blankApp(): AppDocument {
  return { ...appSchema.parse({}), rules: [], bindings: [], database: "DB", spare_databases: [], version: 0 };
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
  if (current.version === 0) print(`Created the app ${app}.`);
  print(
    isSame
      ? `Nothing changed: ${app} stays at version ${stored.version}.`
      : `Pushed: ${app} is at version ${stored.version}.`,
  );
  for (const { id, secret, format } of stored.handlers) {
    // A mail provider checks no signature, so nobody needs that secret.
    if (!secret || findFormat(format)?.mail) continue;
    const elsewhere = `not printed in CI. Read it in the dashboard, or with GET ${appPath(app)}/handlers/${id}/secret.`;
    print(oneLine(`The new signing secret of ${id}: ${IS_CI ? elsewhere : secret}`));
  }
  for (const warning of stored.warnings ?? []) warn(warning);
}

function queryOf({ force, grace }: PushOptions): string {
  const query = new URLSearchParams();
  if (force) query.set("force", "true");
  if (grace !== undefined) query.set("grace_seconds", String(grace));
  return query.size > 0 ? `?${query}` : "";
}

export async function push(app: string, file: string, options: PushOptions): Promise<void> {
  const path = appPath(app);
  const written = readConfigFile(file);
  const api = new ServiceApi();
  const current = await readApp(api, app).catch((error: unknown) => {
    if (isRefusal(error, "AppNotFound")) return blankApp();
    throw error;
  });
  const expansion = new Expansion(options.keepUnset ? current : undefined);
  // These belong to the deployment. Left out of the file, they stay as they are, whoever pushes.
  const { bindings, database, spare_databases } = current;
  const document = { bindings, database, spare_databases, ...expansion.expandDocument(written) };
  const given = inFile(file, () => validate(appSchema, document));
  const wanted = { ...given, handlers: given.handlers.map(withMessageDefaults) };

  const { lines, uncompared } = findChanges(current, wanted, {
    showUrl: (url) => maskUrl(expansion.templates.get(url) ?? url),
    storedSecrets: await readSecrets(api, app, current, wanted),
    graceSeconds: options.grace,
  });
  if (current.version === 0) {
    const effect = options.dryRun ? "would create" : "creates";
    print(`There is no app named ${app} yet, so this push ${effect} it. If you meant another app, check the name.`);
  }
  const state = current.version > 0 ? `version ${current.version}` : "a new app";
  print(
    [`${app} at ${api.shownAddress}, ${state}:`, ...(lines.length > 0 ? lines : ["no differences"])]
      .map(oneLine)
      .join("\n  "),
  );
  if (uncompared.length > 0) print(`Set too, but cannot be read to compare: ${oneLine(uncompared.join(", "))}`);
  if (expansion.kept.size > 0) print(`Unset, so left as stored: ${[...expansion.kept].join(", ")}`);

  const query = queryOf(options);
  const headers = { "if-match": String(current.version) };
  if (options.dryRun) return dryRun(api, { file, path, query, headers, document, current, wanted });
  reportStored(app, current, await api.call("PUT", path + query, document, headers));
}
