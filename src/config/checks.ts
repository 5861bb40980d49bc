/** The checks of a configuration that involve more than one field. */

import { invalid, type Problem } from "../model/errors.ts";
import { subscribedTypes, subscribesTo, typesOf } from "../model/events/catalog.ts";
import type { EventType } from "../model/events/declaration.ts";
import { findSecretPath } from "../model/events/filter-schema.ts";
import { canonicalJson } from "../model/json/json.ts";
import { MAX_QUOTED_KEY_LENGTH } from "../model/limits.ts";
import { isMaskedUrl } from "../model/values/url-secrets.ts";
import {
  absoluteUrlProblem,
  invisibleCharacterProblem,
  isPath,
  originProblem,
  parseBindingUrl,
  relativeUrlProblem,
} from "../model/values/urls.ts";
import type { Format } from "../wire/format.ts";
import { FORMATS, findFormat, unknownFormatProblem } from "../wire/formats/index.ts";
import { isReservedHeader } from "../wire/request.ts";
import type { AppDocument, Settings } from "./app-config.ts";
import { declarationProblems, subscriptionChecker } from "./event-checks.ts";
import { laterFilterProblem } from "./later-release.ts";
import { messageProblems } from "./message-checks.ts";
import type { HandlerInput } from "./schema.ts";

const HEADER_NAME = /^[!#$%&'*+.^_`|~0-9A-Za-z-]{1,128}$/;

function headerProblem(name: string, earlier: string[], format: Format): string | undefined {
  if (!HEADER_NAME.test(name)) return "is not a valid header name";
  if (isReservedHeader(name, format)) return "is set by the service or by HTTP itself; remove it";
  return earlier.some((other) => other.toLowerCase() === name.toLowerCase()) ? "is given twice" : undefined;
}

function urlProblem(url: string, isNew: boolean, settings: Settings, allowLoopback: boolean): string | undefined {
  if (url === "") return "is required";
  const invisible = isNew ? invisibleCharacterProblem(url) : undefined;
  if (isPath(url) || parseBindingUrl(url)) return invisible ?? relativeUrlProblem(url, settings);
  return isNew ? (invisible ?? absoluteUrlProblem(url, allowLoopback)) : undefined;
}

function canonicalUrl(url: string, { origins }: Settings): string {
  const parsed = URL.parse(url, isPath(url) ? origins[0] : undefined);
  return parsed?.href.replace(/#.*/, "") ?? url;
}

/** A handler, with what comparing it to each of the others would otherwise work out again and again. */
interface Compared {
  handler: HandlerInput;
  url: string;
  filter: string | undefined;
  types: Set<EventType>;
}

function toCompared(handler: HandlerInput, settings: Settings): Compared {
  const filter = handler.filter ? canonicalJson(handler.filter) : undefined;
  const types = new Set(subscribedTypes(settings, handler));
  return { handler, url: canonicalUrl(handler.url, settings), filter, types };
}

function sharedUrlProblem({ handler, filter, types }: Compared, earlier: Compared): string | undefined {
  const other = earlier.handler;
  if (handler.format === other.format && FORMATS[handler.format].needsUniqueUrl) {
    return `is also the URL of "${other.id}", and ${handler.format} handlers cannot share one; merge their events`;
  }
  // Two handlers of one provider can mail the same event to different people, such as the user and the team.
  if (canonicalJson(handler.message ?? null) !== canonicalJson(other.message ?? null)) return undefined;
  if (filter && earlier.filter && filter !== earlier.filter) return undefined;
  const common = [...types].find((type) => earlier.types.has(type))?.name;
  return common && `is also the URL of "${other.id}", which would get ${common} twice; merge the two handlers`;
}

function goneProblem(handler: HandlerInput, types: EventType[]): string | undefined {
  const blocking = handler.disable_on_gone && types.find((type) => type.blocking && subscribesTo(handler, type));
  if (!blocking) return undefined;
  return `cannot be set on a handler that takes the BEFORE type ${blocking.name}: after a 410, operations would go through unchecked`;
}

/** What a filter lets through would give a secret away. Built-in secrets count whatever the handler subscribes to. */
function filterProblem(handler: HandlerInput, types: EventType[]): string | undefined {
  if (!handler.filter) return undefined;
  const relevant = types.filter((type) => type.family !== "own" || subscribesTo(handler, type));
  const secrets = relevant.flatMap(({ secret_fields }) => secret_fields.map((field) => `payload.${field}`));
  const path = findSecretPath(handler.filter, ["context.req.body", ...secrets]);
  return path && `${JSON.stringify(path.slice(0, MAX_QUOTED_KEY_LENGTH))} reads a secret field, which a filter may not`;
}

/**
 * Throws if the document fails a check. Full URLs and origins that are already stored are not checked again, so a
 * handler can be paused or removed whatever has changed around it.
 */
export function checkConfig(
  settings: Settings,
  handlers: HandlerInput[],
  current: AppDocument | undefined,
  allowLoopback: boolean,
  prefixOf: (index: number) => string,
): void {
  const problems: Problem[] = [];
  const report = (path: string, message: string | undefined): void => {
    if (message) problems.push({ path, message });
    if (problems.length >= 10) throw invalid("InvalidConfig", problems);
  };
  // A rollback can have left such a handler. Nothing else can be checked until it is mended.
  for (const [index, { format, filter }] of handlers.entries()) {
    if (!findFormat(format)) report(`${prefixOf(index)}format`, unknownFormatProblem(format));
    report(`${prefixOf(index)}filter`, laterFilterProblem(filter));
  }
  if (problems.length > 0) throw invalid("InvalidConfig", problems);
  const types = typesOf(settings);
  const subscriptionProblem = subscriptionChecker(settings);
  const compared = handlers.map((handler) => toCompared(handler, settings));

  for (const { path, message } of declarationProblems(settings)) report(path, message);
  for (const [index, origin] of settings.origins.entries()) {
    if (current?.origins.includes(origin)) continue;
    report(`origins[${index}]`, invisibleCharacterProblem(origin) ?? originProblem(origin, allowLoopback));
  }
  for (const [index, handler] of handlers.entries()) {
    const { id, url, events, headers } = handler;
    const at = prefixOf(index);
    const isNew = !current?.handlers.some((stored) => stored.id === id && stored.url === url);
    report(`${at}url`, urlProblem(url, isNew, settings, allowLoopback));
    for (const [position, pattern] of events.entries()) {
      report(`${at}events[${position}]`, subscriptionProblem(pattern, handler.format));
    }
    const stored = current?.handlers.find((other) => other.id === id);
    for (const { path, message } of messageProblems(settings, handler, stored)) report(at + path, message);
    report(`${at}disable_on_gone`, goneProblem(handler, types));
    report(`${at}filter`, filterProblem(handler, types));
    const names = Object.keys(headers);
    if (names.length > 100) report(`${at}headers`, "must have at most 100 headers");
    for (const [position, name] of names.slice(0, 100).entries()) {
      report(
        `${at}headers.${name.slice(0, 80)}`,
        headerProblem(name, names.slice(0, position), FORMATS[handler.format]),
      );
    }
    const own = compared[index] as Compared;
    for (const other of compared.slice(0, index)) {
      if (other.handler.id === id) report(`${at}id`, `"${id}" is used twice; give each handler its own id`);
      // URLs that stay masked because their key is lost may well differ.
      if (other.url === own.url && !isMaskedUrl(url)) {
        report(`${at}url`, sharedUrlProblem(own, other));
      }
    }
  }
  if (problems.length > 0) throw invalid("InvalidConfig", problems);
}
