/** `dev --app <id> --config <file>`: an app in the local service, whose mails go to the local inbox. */
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { appSchema } from "../../config/schema.ts";
import { canonicalJson, isJsonObject, type JsonObject } from "../../model/json/json.ts";
import { validate } from "../../model/values/validation.ts";
import { findFormat } from "../../wire/formats/index.ts";
import { readConfigFile } from "../config/config-file.ts";
import { Expansion } from "../config/placeholders.ts";
import { appPath } from "../config/read-app.ts";
import { CommandError, inFile } from "../errors.ts";
import { isRefusal, Refusal, type ServiceApi } from "../service-api.ts";
import { print, warn } from "../terminal.ts";
import { startInbox } from "./inbox/server.ts";
import { HOST, tryPort } from "./ports.ts";

const KEY_NAME = "authhooks dev";

export interface LocalApp {
  id: string;
  file: string;
  document: JsonObject;
  inboxUrl: string;
  inboxPort: number;
}

/** What the last start stored, so that changes made in the dashboard stay until the file changes. */
interface LastStart {
  digest?: string;
  inboxPort?: number;
}

function recordFileOf(id: string): string {
  return `.wrangler/app-${id}.json`;
}

function readLastStart(id: string): LastStart {
  return existsSync(recordFileOf(id)) ? JSON.parse(readFileSync(recordFileOf(id), "utf8")) : {};
}

/** Before variables are filled in, so that the provider's API key need not be set. */
function withMailsTo(inboxUrl: string, document: JsonObject): JsonObject {
  if (!Array.isArray(document.handlers)) return document;
  const handlers = document.handlers.map((handler: unknown, index) => {
    if (!isJsonObject(handler) || !findFormat(String(handler.format))?.mail) return handler;
    const headers = { authorization: "Bearer local-inbox" };
    return { ...handler, format: "resend", url: `${inboxUrl}/emails/${index}`, headers };
  });
  return { ...document, handlers };
}

/** Starts the inbox and reads the file, so that a mistake shows before the wait for the service. */
export async function openLocalApp(id: string, file: string): Promise<LocalApp> {
  appPath(id);
  const inboxPort = (await tryPort(readLastStart(id).inboxPort ?? 0)) ?? (await tryPort(0)) ?? 0;
  const inboxUrl = `http://${HOST}:${inboxPort}`;
  const document = new Expansion().expandDocument(withMailsTo(inboxUrl, readConfigFile(file)));
  inFile(file, () => validate(appSchema, document));
  await startInbox(inboxPort);
  return { id, file, document, inboxUrl, inboxPort };
}

async function appExists(api: ServiceApi, id: string): Promise<boolean> {
  try {
    await api.call("GET", appPath(id));
    return true;
  } catch (error) {
    if (isRefusal(error, "AppNotFound")) return false;
    throw error;
  }
}

export async function storeLocalApp(api: ServiceApi, { id, file, document, inboxPort }: LocalApp): Promise<void> {
  const digest = createHash("sha256").update(canonicalJson(document)).digest("hex");
  if (digest === readLastStart(id).digest && (await appExists(api, id))) {
    return print(`${file} has not changed, so the app ${id} stays as it is.`);
  }
  const { version, warnings = [] } = await api
    .call<{ version: number; warnings?: string[] }>("PUT", `${appPath(id)}?force=true`, document)
    .catch((error: unknown) => {
      throw error instanceof Refusal ? new CommandError(`${file} was refused. ${error.message}`) : error;
    });
  writeFileSync(recordFileOf(id), JSON.stringify({ digest, inboxPort } satisfies LastStart));
  print(`Stored ${file} as version ${version} of the app ${id}.`);
  for (const warning of warnings) warn(warning);
}

/** The service keeps only a key's hash, so each start replaces the API key of the last one. */
export async function renewPublishKey(api: ServiceApi, id: string): Promise<string> {
  const path = `${appPath(id)}/keys`;
  const { keys } = await api.call<{ keys: { id: string; name: string | null }[] }>("GET", path);
  for (const old of keys.filter(({ name }) => name === KEY_NAME)) await api.call("DELETE", `${path}/${old.id}`);
  return (await api.call<{ key: string }>("POST", path, { scopes: ["publish"], name: KEY_NAME })).key;
}
