/** The rules of a configuration that involve more than one field. */
import { invalid, type Problem } from "../model/errors.ts";
import { hasSecretFields, isBeforeType, knownTypes, matchesType, subscribes } from "../model/events/event-types.ts";
import { isMaskedUrl } from "../model/values/url-secrets.ts";
import {
  absoluteUrlProblem,
  invisibleCharacterProblem,
  isPath,
  originProblem,
  parseBindingUrl,
  relativeUrlProblem,
} from "../model/values/urls.ts";
import { nearest } from "../model/values/validation.ts";
import { FORMATS } from "../wire/formats/index.ts";
import { isReservedHeader } from "../wire/request.ts";
import type { AppDocument, Settings } from "./app-config.ts";
import type { HandlerInput } from "./schema.ts";

const HEADER_NAME = /^[!#$%&'*+.^_`|~0-9A-Za-z-]{1,128}$/;

function subscriptionProblem(pattern: string, handler: HandlerInput, known: string[]): string | undefined {
  const quoted = JSON.stringify(pattern);
  if (isBeforeType(pattern) && !FORMATS[handler.format].before) {
    return `${quoted} is a BEFORE type, and the ${handler.format} format has none; choose another format`;
  }
  if (known.some((type) => matchesType(pattern, type))) return undefined;
  if (pattern.slice(0, -1).includes("*")) return `${quoted} may have a * only at its end`;
  const near = pattern.endsWith("*") ? known.find((type) => type.startsWith(pattern.slice(0, -1))) : undefined;
  if (near && hasSecretFields(near)) return `${quoted} matches no type; ${near} has secret fields, so name it exactly`;
  if (near) return `${quoted} matches no type; a pattern for BEFORE types starts with before_`;
  return `${quoted} matches no known type; did you mean "${nearest(pattern, known)}"? Declare your own in event_types`;
}

function headerProblem(name: string, earlier: string[]): string | undefined {
  if (!HEADER_NAME.test(name)) return "is not a valid header name";
  if (isReservedHeader(name)) return "is set by the service or by HTTP itself; remove it";
  return earlier.some((other) => other.toLowerCase() === name.toLowerCase()) ? "is given twice" : undefined;
}

function urlProblem(url: string, isNew: boolean, settings: Settings, allowLoopback: boolean): string | undefined {
  const invisible = isNew ? invisibleCharacterProblem(url) : undefined;
  if (isPath(url) || parseBindingUrl(url)) return invisible ?? relativeUrlProblem(url, settings);
  return isNew ? (invisible ?? absoluteUrlProblem(url, allowLoopback)) : undefined;
}

function canonicalUrl(url: string, { origins }: Settings): string {
  const parsed = URL.parse(url, isPath(url) ? origins[0] : undefined);
  return parsed?.href.replace(/#.*/, "") ?? url;
}

function sharedUrlProblem(handler: HandlerInput, other: HandlerInput, known: string[]): string | undefined {
  if (handler.format === other.format && FORMATS[handler.format].needsUniqueUrl) {
    return `is also the URL of "${other.id}", and ${handler.format} handlers cannot share one; merge their events`;
  }
  const common = known.find((type) => subscribes(handler, type) && subscribes(other, type));
  return common && `is also the URL of "${other.id}", which would get ${common} twice; merge the two handlers`;
}

/**
 * Throws if the document breaks a rule. Full URLs and origins that are already stored are not checked again, so a
 * handler can be paused or removed whatever has changed around it.
 */
export function checkRules(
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
  const known = knownTypes(settings);
  const urls = handlers.map((handler) => canonicalUrl(handler.url, settings));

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
      report(`${at}events[${position}]`, subscriptionProblem(pattern, handler, known));
    }
    const names = Object.keys(headers);
    if (names.length > 100) report(`${at}headers`, "must have at most 100 headers");
    for (const [position, name] of names.slice(0, 100).entries()) {
      report(`${at}headers.${name.slice(0, 80)}`, headerProblem(name, names.slice(0, position)));
    }
    for (const [position, other] of handlers.slice(0, index).entries()) {
      if (other.id === id) report(`${at}id`, `"${id}" is used twice; give each handler its own id`);
      // URLs that stay masked because their key is lost may well differ.
      if (urls[position] === urls[index] && !isMaskedUrl(url))
        report(`${at}url`, sharedUrlProblem(handler, other, known));
    }
  }
  if (problems.length > 0) throw invalid("InvalidConfig", problems);
}
