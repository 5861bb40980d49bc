/** The schedule, claims, results, and each handler's health. Other parts import only from this file. */
export { Alerts } from "./alerts.ts";
export { Backlog } from "./backlog.ts";
export { misconfiguredTypes, recordBeforeResults, WHOLE_CALLS } from "./before-results.ts";
export { claim } from "./claim.ts";
export { followConfigChange, probeNow, refuseStranding } from "./config-changes.ts";
export { addCounters, type Counters, latencyOf } from "./counters.ts";
export type { Bucket } from "./counts.ts";
export { HandlerStates } from "./handler-states.ts";
export { type Condition, conditionOf, isUnhealthy } from "./health.ts";
export { deliveryJobs } from "./jobs.ts";
export { buildDelivery, type DeliveryNeeds, type DeliveryParts } from "./parts.ts";
export { type NewEvent, publish } from "./publisher.ts";
export { recordReports } from "./results.ts";
export { SECRETS_EXPIRED, whyUnsendable } from "./review.ts";
export { hasRoomForReplay, refuseIfFull } from "./room.ts";
export { countCall, countUntaken, readTypeUse } from "./type-use.ts";
