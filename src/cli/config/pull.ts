/** Prints an app's configuration in a form that is safe to commit. */

import type { HandlerInput } from "../../config/schema.ts";
import type { Sources } from "../../config/source-schema.ts";
import { REDACTED } from "../../model/events/secret-fields.ts";
import { stringifyJson } from "../../model/json/json.ts";
import { maskUrl } from "../../model/values/url-secrets.ts";
import { CommandError, describeFailure } from "../errors.ts";
import { ServiceApi } from "../service-api.ts";
import { printToStderr, printWhole } from "../terminal.ts";
import { escapePlaceholders } from "./placeholders.ts";
import { readApp } from "./read-app.ts";

/** One variable for each credential, although `a-b` and `a_b` give the same name. */
function claimPlaceholder(taken: Set<string>, parts: string[]): string {
  const plain = parts.join("_").toUpperCase().replace(/\W/g, "_").replace(/^\d/, "_$&");
  let name = plain;
  for (let number = 2; taken.has(name); number++) name = `${plain}_${number}`;
  taken.add(name);
  return `\${${name}}`;
}

function withPlaceholders(app: string, handler: HandlerInput, taken: Set<string>): HandlerInput {
  const placeholder = (part: string): string => claimPlaceholder(taken, [app, handler.id, part]);
  const { id, url, headers, secret: _secret, ...settings } = handler;
  return {
    id,
    url: escapePlaceholders(maskUrl(url)).replaceAll(REDACTED, () => placeholder("URL_TOKEN")),
    secret: placeholder("SECRET"),
    headers: Object.fromEntries(Object.keys(headers).map((name) => [name, placeholder(name)])),
    ...escapePlaceholders(settings),
  };
}

function withSecretPlaceholders(app: string, sources: Sources, taken: Set<string>): Sources {
  const entries = Object.entries(escapePlaceholders(sources)).map(([name, source]) => [
    name,
    { ...source, secret: claimPlaceholder(taken, [app, name, "SECRET"]) },
  ]);
  return Object.fromEntries(entries);
}

export async function pull(app: string): Promise<void> {
  // Without its version, the file fits any deployment and changes only when the configuration does.
  const { version, handlers, sources, ...settings } = await readApp(new ServiceApi(), app);
  const names = new Set<string>();
  const document = {
    handlers: handlers.map((handler) => withPlaceholders(app, handler, names)),
    sources: sources && withSecretPlaceholders(app, sources, names),
    ...escapePlaceholders(settings),
  };
  await printWhole(stringifyJson(document, 2)).catch((error: unknown) => {
    throw new CommandError(`The configuration could not be written whole: ${describeFailure(error)}. Pull it again.`);
  });
  printToStderr(`Pulled ${app} at version ${version}.`);
  if (names.size === 0) return;
  printToStderr(
    `A push takes these from the environment, or with --keep-unset leaves them as stored: ${[...names].join(" ")}`,
  );
}
