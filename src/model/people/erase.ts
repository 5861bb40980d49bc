/** What is left of an event or a decision once a person is taken out of it. */
import { type Attempt, type Delivery, FLAGS, type StoredEvent } from "../delivery/stored-event.ts";
import { idText } from "../events/ids.ts";
import { requestBodyOf, withRequestBody } from "../events/secret-fields.ts";
import { isJsonObject, type JsonObject, parseJson, stringifyJson } from "../json/json.ts";
import { foldAddress, foldContact } from "./addresses.ts";
import type { Decision } from "./decision.ts";
import { SIGN_UP_TYPES, TYPES_ABOUT_THINGS } from "./event-kinds.ts";
import { namesPerson } from "./mentions.ts";
import { identityIdIn, type People } from "./names.ts";

/** The keys of `context` that describe whoever made the request. */
const ACTOR_KEYS = new Set([
  "user",
  "email",
  "session",
  "session_id",
  "ip_address",
  "user_agent",
  "geo_location_code",
  "language",
  "preferred_languages",
]);
const IMPERSONAL_KEYS = new Set(["timestamp", "request_id", "origin"]);
/** Shorter texts, such as a language, turn up in any answer. */
const MIN_TRACE_LENGTH = 4;
/** A redirect's error shows where it led, which the handler may have made from the event. This takes its place. */
export const REDIRECT_ERROR = "answered with a redirect";

export interface ErasedEvent {
  event: StoredEvent;
  /** An answer that holds one of these texts goes too. Every answer holds the empty one. */
  traces: string[];
}

function textsIn(value: unknown): string[] {
  if (typeof value === "string") return [value];
  return Array.isArray(value) || isJsonObject(value) ? Object.values(value).flatMap(textsIn) : [];
}

function withoutAnswer(attempt: Attempt, traces: readonly string[]): Attempt {
  return traces.some((trace) => attempt.responseBody?.includes(trace)) ? { ...attempt, responseBody: null } : attempt;
}

export function withoutAnswers(deliveries: readonly Delivery[], traces: readonly string[]): Delivery[] {
  return deliveries.map((one) => (one.receipt ? { ...one, receipt: withoutAnswer(one.receipt, traces) } : one));
}

/** False where they only acted on someone else, or on a thing such as an organization. */
export function isAbout(person: People, { type, subjectId, payload }: StoredEvent): boolean {
  if (TYPES_ABOUT_THINGS.includes(type) && !namesPerson(parseJson(payload) as JsonObject)) return false;
  return subjectId === null || person.subjects.includes(subjectId);
}

export function emptied(event: StoredEvent): ErasedEvent {
  const { timestamp } = parseJson(event.context) as JsonObject;
  const context = stringifyJson({ timestamp, request_id: null, user_id: null, identity_id: null });
  const names = { subjectId: null, actorId: null, orderingKey: null };
  const deliveries = withoutAnswers(event.deliveries, [""]);
  const flags = event.flags | FLAGS.erased;
  return { event: { ...event, ...names, payload: "{}", context, sealed: null, flags, deliveries }, traces: [""] };
}

/** Takes the actor's part out of `context`. The request's body in `sealed` is left to the caller. */
export function withoutActor(person: People, event: StoredEvent): ErasedEvent {
  const given = parseJson(event.context) as JsonObject;
  const ids = [...person.actors, ...person.subjects.flatMap((name) => identityIdIn(name) ?? [])];
  const namesThem = (text: string): boolean => ids.includes(text) || person.addresses.includes(foldContact(text));
  const isTheirs = ([key, value]: [string, unknown]): boolean =>
    ACTOR_KEYS.has(key) || (!IMPERSONAL_KEYS.has(key) && textsIn(value).some(namesThem));

  const entries = Object.entries(requestBodyOf(given) === undefined ? given : withRequestBody(given, undefined));
  const kept = Object.fromEntries(entries.filter((entry) => !isTheirs(entry)));
  const removed = textsIn(entries.filter(isTheirs).map(([, value]) => value));
  const traces = [
    ...new Set([
      ...[given.user_id, given.identity_id].flatMap((id) => idText(id) || []),
      ...removed.filter((text) => text.length >= MIN_TRACE_LENGTH),
    ]),
  ];
  const context = stringifyJson({ ...kept, user_id: null, identity_id: null });
  // An event that is about a thing can be stored under the identity that acted.
  const subjectId = person.subjects.includes(event.subjectId ?? "") ? null : event.subjectId;
  const deliveries = withoutAnswers(event.deliveries, traces);
  return { event: { ...event, context, subjectId, actorId: null, deliveries }, traces };
}

function isUnderTheirAddress({ addresses, unconfirmed, others }: People, decision: Decision): boolean {
  const { type, subjectId, email } = decision;
  if (email === null || !addresses.includes(foldAddress(email))) return false;
  if (subjectId === null) return true;
  return !others.includes(subjectId) && (SIGN_UP_TYPES.includes(type) || !unconfirmed?.includes(foldAddress(email)));
}

/** `undefined` if the decision was about them, and the same object if it does not name them. */
export function decisionWithout(person: People, decision: Decision): Decision | undefined {
  const { type, subjectId, actorId, email } = decision;
  const isActor = actorId !== null && person.actors.includes(actorId);
  const isAboutActor = subjectId === null && email === null && !TYPES_ABOUT_THINGS.includes(type);
  const isSubject = subjectId !== null && person.actors.includes(subjectId);
  if (isSubject || (isActor && isAboutActor) || isUnderTheirAddress(person, decision)) return undefined;
  return isActor ? { ...decision, actorId: null, ipAddress: null } : decision;
}
