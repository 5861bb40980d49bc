/**
 * Every kind of row in the `records` table: the name that the code uses, and the name that is stored.
 * A stored name never changes. Each kind has one owner, which names it in `owns`.
 */
export const RECORD_KINDS = {
  // core
  schema: "schema",
  setbacks: "rest",
  storageUse: "usage",
  idempotencyBytes: "idempotency",
  // settings
  config: "config",
  writtenRules: "written-rule",
  apiKeys: "key",
  historyProgress: "history",
  sourceActivity: "source",
  // events
  sequence: "sequence",
  archiveProgress: "archived",
  // delivery
  scheduleCounts: "tally",
  scheduleMark: "indexed",
  handlerStates: "flow",
  cancellations: "cancellation",
  handlerAlerts: "alerted",
  storageAlerts: "low",
  // archive
  placement: "placement",
  deletedApps: "grave",
  // people
  decisionCounts: "decisions",
  indexStart: "unindexed",
  indexExpiry: "link-expiry",
  // replays
  replays: "replay",
  // secrets
  secretExpiry: "sealed",
  reencryption: "reencryption",
  // Only in the objects of `src/deployment`, which are not apps.
  numberedApps: "app",
  highestAppNumber: "number",
  queueFailure: "queue-failure",
} as const;

export type RecordKind = keyof typeof RECORD_KINDS;

/** What outlives a deleted app: its `seq`, and the reminder that its events in D1 are still to be purged. */
export const LASTING_KINDS: readonly RecordKind[] = ["schema", "sequence", "deletedApps"];
