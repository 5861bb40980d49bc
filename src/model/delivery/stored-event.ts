/** An AFTER event and its deliveries as both stores keep them. These shapes are a storage format. */

export const DELIVERY_STATUSES = ["pending", "paused", "delivered", "failed", "cancelled"] as const;
export const TRIGGERS = ["auto", "copy", "manual", "replay"] as const;

export type DeliveryStatus = (typeof DELIVERY_STATUSES)[number];
/** `paused` is never stored: it is `pending` while the handler is disabled, so pausing rewrites no backlog. */
export type StoredStatus = Exclude<DeliveryStatus, "paused">;
export type Trigger = (typeof TRIGGERS)[number];

/** The bits of an event's `flags`. An event of format version 1 has none set. */
export const FLAGS = {
  /** Its payload had secret fields when it was accepted. */
  secretPayload: 1,
  /** `secret_ttl_seconds` has wiped what was sealed. */
  secretsWiped: 2,
  /** Its person was erased. */
  erased: 4,
} as const;

export interface Attempt {
  number: number;
  trigger: Trigger;
  startedAt: number;
  durationMs: number;
  statusCode: number | null;
  error: string | null;
  responseBody: string | null;
}

export interface EventAttempt extends Attempt {
  seq: number;
  handler: string;
}

export interface Delivery {
  /** A handler key: the id and the version that created it, so that a recreated handler inherits nothing. */
  handler: string;
  status: StoredStatus;
  attempts: number;
  /** Failed automatic attempts since the delivery was opened. */
  failures?: number;
  dueAt?: number;
  /** From `Retry-After`. */
  notBefore?: number;
  /** The first attempt, on the handler's clock, which stands still during a pause or a fault of ours. */
  clockStart?: number;
  deliveredAt?: number;
  replayed?: true;
  /** Its `attempts` when the replay opened it, which tells this replay's mail from earlier ones. */
  replayedAfter?: number;
  /** While a replay has it open again: it had been delivered. */
  wasDelivered?: true;
  /** It was cancelled while this replay was the newest, so that neither it nor an earlier one opens it again. */
  cancelledInReplay?: number;
  /** Why it ended, where that was neither its attempts nor an operator. */
  cause?: string;
  /** How often in a row its secret fields could not be decrypted. */
  faults?: number;
  copyDueAt?: number;
  /** Redeliveries asked for and not made yet. */
  manual?: { count: number; since: number };
  /** The attempt that delivered it, if small. Kept here it spares most events a row of their own for attempts. */
  receipt?: Attempt;
}

/** What a handler is sent. `payload` and `context` are JSON text with secret fields redacted. */
export interface EventContent {
  id: string;
  seq: number;
  type: string;
  payload: string;
  context: string;
  /** The secret fields, encrypted. */
  sealed: string | null;
  flags: number;
}

export interface EventState {
  seq: number;
  type: string;
  flags: number;
  orderingKey: string | null;
  /** Rises with each change, so that a late write to D1 cannot undo a newer one. */
  revision: number;
  deliveries: Delivery[];
}

export interface StoredEvent extends EventContent, EventState {
  acceptedAt: number;
  subjectId: string | null;
  /** `context.user_id`, where it differs from the subject. */
  actorId: string | null;
}

/** `appCreatedAfterSeq` keeps the handlers of an app apart from those of a deleted app with the same name. */
export function handlerKey(id: string, createdInVersion: number, appCreatedAfterSeq?: number): string {
  return `${id}@${createdInVersion}${appCreatedAfterSeq ? `.${appCreatedAfterSeq}` : ""}`;
}

export function handlerIdOf(key: string): string {
  return key.slice(0, key.indexOf("@"));
}

export function eventStatus(deliveries: readonly Delivery[]): StoredStatus {
  const ranked = ["failed", "pending", "delivered"] as const;
  return ranked.find((status) => deliveries.some((delivery) => delivery.status === status)) ?? "cancelled";
}

/** Whether anything is still to be sent for this delivery. */
export function isOwed(delivery: Delivery): boolean {
  return delivery.status === "pending" || delivery.manual !== undefined || delivery.copyDueAt !== undefined;
}
