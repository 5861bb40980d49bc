/** Storage, transactions, the list of record kinds, the alarm and the scheduler. Other parts import only from this file. */
export { Alarm } from "./alarm.ts";
export type { Job, StepResult } from "./job.ts";
export type { Owner, Ownership } from "./owner.ts";
export { takePage } from "./pages.ts";
export { RECORD_KINDS } from "./record-kinds.ts";
export { Records } from "./records.ts";
export { findRelease1Call, forgetRelease1Calls, release1CanSendTo } from "./release-1.ts";
export { PAUSE_BETWEEN_STEPS_MS, Scheduler } from "./scheduler.ts";
export { Setbacks } from "./setbacks.ts";
export { Storage } from "./storage.ts";
export { StorageUse } from "./storage-use.ts";
export type { Tx } from "./transaction.ts";
