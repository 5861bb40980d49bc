export { accept } from "./accept.ts";
export { planBefore } from "./plan-before.ts";
