/** What is kept of one `before()` call. */

import type { DecisionStep, DecisionView } from "../admin/decision-views.ts";
import { isJsonObject, type JsonObject } from "../json/json.ts";
import { occasionOf } from "../rules/occasions.ts";
import { isoTime } from "../values/time.ts";
import { foldAddress } from "./addresses.ts";
import { SIGN_UP_TYPES } from "./event-kinds.ts";
import { emailIn, furtherAddressesIn, userIdIn } from "./mentions.ts";
import { readId } from "./names.ts";

export const MAX_DECISIONS_A_MINUTE = 600;
/** What the better-auth plugin gives as a new user's id where the database chooses ids. It names nobody. */
const PENDING_ID = "pending";
const MAX_TEXT_LENGTH = 1000;
const MAX_IP_ADDRESS_LENGTH = 100;

/** This shape is a storage format. */
export interface Decision {
  id: string;
  seq: number;
  type: string;
  at: number;
  outcome: DecisionView["outcome"];
  subjectId: string | null;
  /** `context.user_id`, where it differs from the subject. */
  actorId: string | null;
  email: string | null;
  requestId: string | null;
  ipAddress: string | null;
  durationMs: number;
  steps: DecisionStep[];
}

/** A decision as a Worker sends it to the app's object. */
export interface ReportedDecision extends Decision {
  /** The addresses beside `email`, folded. They go into the address index. */
  furtherAddresses?: string[];
  /** Of a change of address, folded. It goes into the address index too, where its owner's erasure finds it. */
  newAddress?: string;
}

/** A sign-up that the handlers allowed. It ties a user to the earlier refusals of their address. */
export interface SignUp {
  seq: number;
  userId: string;
  address: string;
}

export interface DecisionBatch {
  decisions: ReportedDecision[];
  signUps?: SignUp[];
  /** How many more there were than a batch carries. */
  unrecorded: number;
}

export interface FinishedCall {
  /** With the payload as the caller sent it. */
  event: { id: string; seq: number; type: string; payload: JsonObject; context: JsonObject };
  /** When the event got its `seq`. */
  startedAt: number;
  outcome: Decision["outcome"];
  steps: DecisionStep[];
}

function cut(text: unknown, length: number): string | null {
  return typeof text === "string" ? text.slice(0, length).toWellFormed() : null;
}

function keptStep(step: DecisionStep): DecisionStep {
  return { ...step, reason: cut(step.reason, MAX_TEXT_LENGTH), error: cut(step.error, MAX_TEXT_LENGTH) };
}

function withoutPlaceholder(type: string, userId: string | null | undefined): string | null {
  return userId === PENDING_ID && SIGN_UP_TYPES.includes(type) ? null : (userId ?? null);
}

export function changesAddress(type: string): boolean {
  return occasionOf(type) === "email_change";
}

export function toDecision({ event, startedAt, outcome, steps }: FinishedCall, durationMs: number): ReportedDecision {
  const { id, seq, type, payload, context } = event;
  const subjectId = withoutPlaceholder(type, userIdIn(payload));
  const actorId = readId(context.user_id) ?? null;
  const ipAddress = context.ip_address ?? (isJsonObject(payload.session) ? payload.session.ip_address : null);
  const furtherAddresses = furtherAddressesIn(payload);
  const newAddress = changesAddress(type) && emailIn({ identity: payload.new_identity ?? payload.identity });
  return {
    id,
    seq,
    type,
    at: startedAt,
    outcome,
    subjectId,
    actorId: actorId === subjectId ? null : actorId,
    email: emailIn(payload)?.toWellFormed() ?? null,
    requestId: readId(context.request_id) ?? null,
    ipAddress: cut(ipAddress, MAX_IP_ADDRESS_LENGTH),
    durationMs,
    steps: steps.map(keptStep),
    ...(furtherAddresses.length > 0 && { furtherAddresses }),
    ...(newAddress && { newAddress: foldAddress(newAddress) }),
  };
}

export function toSignUp({ event: { seq, type, payload }, outcome }: FinishedCall): SignUp | undefined {
  if (outcome !== "allowed" || !SIGN_UP_TYPES.includes(type)) return undefined;
  const userId = withoutPlaceholder(type, userIdIn(payload));
  const address = emailIn(payload);
  return userId === null || address === null ? undefined : { seq, userId, address };
}

export function toDecisionView(decision: Decision): DecisionView {
  const { id, seq, type, at, outcome, subjectId, actorId, email, requestId, ipAddress, durationMs, steps } = decision;
  return {
    id,
    seq,
    type,
    at: isoTime(at),
    outcome,
    // Release 0.2.0 stored the placeholder as a user.
    user_id: withoutPlaceholder(type, subjectId) ?? actorId,
    email,
    request_id: requestId,
    ip_address: ipAddress,
    duration_ms: durationMs,
    steps,
  };
}
