/** The CPU time of workerd's process, which other work on the machine does not stretch. It needs Linux's `/proc`. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { sum } from "../figures.ts";

const CHILDREN = `/proc/self/task/${process.pid}/children`;

export const canMeasureCpu = existsSync(CHILDREN) && existsSync("/proc/self/schedstat");

/** The one workerd that the benchmark is running. */
export function workerdProcess(): string {
  const children = readFileSync(CHILDREN, "utf8").trim().split(" ");
  const [id, ...others] = children.filter((child) => readFileSync(`/proc/${child}/comm`, "utf8").startsWith("workerd"));
  if (id === undefined || others.length > 0) throw new Error("CPU time is measured with exactly one workerd running");
  return id;
}

/** Of all its threads, since it started. */
export function cpuMs(processId: string): number {
  const threads = `/proc/${processId}/task`;
  const nanoseconds = (thread: string): number =>
    Number.parseInt(readFileSync(`${threads}/${thread}/schedstat`, "utf8"), 10);
  return sum(readdirSync(threads).map(nanoseconds)) / 1e6;
}
