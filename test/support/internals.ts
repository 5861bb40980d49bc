/** All that the tests and the benchmark import from inside `src/app`. Prefer the API to a new line here. */
export { App } from "../../src/app/app.ts";
export { RECORD_KINDS } from "../../src/app/core/record-kinds.ts";
export { countLatency, latencyOf } from "../../src/app/delivery/counters.ts";
