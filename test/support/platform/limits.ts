/** Cloudflare's limits that local workerd does not enforce. Going past one throws, and fails the running test. */
import { Buffer } from "node:buffer";
import { platform } from "./state.ts";

const MINUTE_MS = 60_000;

const LIMITS = {
  "requests waiting for headers": 6,
  "Workers invoked by a request": 32,
  "ms of a consumer, alarm or cron": 15 * MINUTE_MS,
  "ms of waitUntil": 30_000,
  "D1 queries of an invocation": 1000,
  "bytes of an SQL row or value": 2_000_000,
  "bound parameters": 100,
  "bytes of an SQL statement": 100_000,
  "bytes of a LIKE pattern": 50,
  "bytes of a queue message": 128_000,
  "messages of a sendBatch": 100,
  "bytes of a sendBatch": 256_000,
  "bytes of logs of an invocation": 256_000,
};

/** The service catches most errors, so the violation is also kept for the end of the test. */
function note(limit, amount) {
  if (amount <= LIMITS[limit]) return false;
  if (!platform.violations.includes(limit)) platform.violations.push(limit);
  return true;
}

function enforce(limit, amount) {
  if (note(limit, amount)) throw new Error(`Over the platform's limit of ${LIMITS[limit]} ${limit}: ${amount}`);
}

/** The limits that were broken since this was last called. */
export function takeViolations() {
  return platform.violations.splice(0);
}

function runningTime() {
  return performance.now() + platform.clock.elapsedMs;
}

export function currentInvocation() {
  return platform.invocations.getStore();
}

/**
 * Runs `work` as one invocation of the Worker or of an object, with an allowance of its own. All invocations of an
 * object share its `requests`.
 */
export function invoke(kind, work, operation, requests = { waiting: 0 }) {
  const invocation = { kind, operation, requests, workers: 1, queries: 0, logBytes: 0 };
  const startedAt = runningTime();
  return platform.invocations.run(invocation, async () => {
    try {
      return await work();
    } finally {
      invocation.endedAt = runningTime();
      if (["queue", "alarm", "cron"].includes(kind)) note("ms of a consumer, alarm or cron", runningTime() - startedAt);
    }
  });
}

export function limitWaitUntil(promise) {
  const invocation = currentInvocation();
  return Promise.resolve(promise).finally(() => {
    if (invocation?.endedAt !== undefined) note("ms of waitUntil", runningTime() - invocation.endedAt);
  });
}

export async function limitRequest(send, signal) {
  const invocation = currentInvocation();
  if (!invocation) return send();
  enforce("requests waiting for headers", invocation.requests.waiting + 1);
  invocation.requests.waiting++;
  let waiting = true;
  const end = () => {
    if (waiting) invocation.requests.waiting--;
    waiting = false;
  };
  signal?.addEventListener("abort", end);
  try {
    return await send();
  } finally {
    end();
  }
}

export function countWorker() {
  const invocation = currentInvocation();
  if (invocation) enforce("Workers invoked by a request", ++invocation.workers);
}

export function countQueries(count) {
  const invocation = currentInvocation();
  if (!invocation) return;
  invocation.queries += count;
  enforce("D1 queries of an invocation", invocation.queries);
}

export function countLog(text) {
  const invocation = currentInvocation();
  if (!invocation) return;
  invocation.logBytes += bytesOf(text);
  note("bytes of logs of an invocation", invocation.logBytes);
}

function bytesOf(value) {
  return typeof value === "string" ? Buffer.byteLength(value) : (value?.byteLength ?? 8);
}

function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}

export function checkStatement(sql, values) {
  enforce("bytes of an SQL statement", bytesOf(sql));
  enforce("bound parameters", values.length);
  enforce("bytes of an SQL row or value", sum(values.map(bytesOf)));
  for (const { 1: pattern, index } of sql.matchAll(/\b(?:LIKE|GLOB)\s+(\?|'[^']*')/gi)) {
    const bytes = pattern === "?" ? bytesOf(values[sql.slice(0, index).split("?").length - 1]) : bytesOf(pattern) - 2;
    enforce("bytes of a LIKE pattern", bytes);
  }
}

export function checkMessages(bodies) {
  const sizes = bodies.map((body) => bytesOf(JSON.stringify(body)));
  enforce("messages of a sendBatch", sizes.length);
  enforce("bytes of a queue message", Math.max(...sizes));
  enforce("bytes of a sendBatch", sum(sizes));
}
