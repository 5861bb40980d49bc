/** `seq`, the events that the object holds, and idempotency. Other parts import only from this file. */
export { hasDeclaredSecrets, sealDeclaredSecrets, withKeyedFingerprints } from "./declared-secrets.ts";
export type { HeldEvent } from "./event-rows.ts";
export { HeldEvents, weightOf } from "./held-events.ts";
export { IdempotencyRecords } from "./idempotency.ts";
export { findRecipients } from "./recipients.ts";
export { Sequence } from "./sequence.ts";
export { ARCHIVE_DELAY_MS, Unarchived, type UnarchivedBatch, WRITE_JOB } from "./unarchived.ts";
