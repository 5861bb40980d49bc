/** Replays, and redelivering or cancelling a single event. Other parts import only from this file. */
export { countReplay } from "./preview.ts";
export { replayJobs } from "./replay-job.ts";
export { KEPT_FINISHED_REPLAYS, type Replay, type ReplayChoice, Replays } from "./replay-records.ts";
export { cancelDeliveries, redeliver } from "./single-events.ts";
