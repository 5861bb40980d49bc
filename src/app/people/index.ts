/** Decisions, the address index, the search for a person, and erasure. Other parts import only from this file. */
export { AddressIndex } from "./address-index.ts";
export { type DecisionKey, newAddressOf } from "./decision-addresses.ts";
export { decisionJobs, readDecisionAddresses, recordDecisions, writeDecisions } from "./decisions.ts";
export { erasureJobs } from "./erasure-job.ts";
export { Erasures, erasureKey } from "./erasures.ts";
export { HeldDecisions } from "./held-decisions.ts";
export { IndexExpiry } from "./index-expiry.ts";
export { Indexer } from "./indexer.ts";
export { LimitCounts } from "./limit-counts.ts";
export { describeName, peopleOf, personOf, usersBehind, usersWithAddress } from "./lookup.ts";
