/** All that the tests and the benchmark import from inside `src/app`. Prefer the API to a new line here. */
export { countLatency, latencyOf } from "../../src/app/delivery/counters.ts";
