/** All that the tests and the benchmark import from inside `src/app`. Prefer the API to a new line here. */
export { latencyOf, tallyLatency } from "../../src/app/monitoring/tallies.ts";
