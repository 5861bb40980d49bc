/** The service with a stopwatch on D1 and a clock that can be put forward, and nothing else that costs time. */
import worker, { AppObject as RealAppObject } from "../../src/index.ts";
import type { Env } from "../../src/platform/env.ts";
import { followClock, realNow, skip } from "./clock.ts";
import type { D1Time } from "./protocol.ts";
import { spy } from "./spy.ts";

export { Webhooks } from "../../src/index.ts";

let d1: D1Time = { busyMs: 0, longestMs: 0 };
const queries = { open: 0, since: 0 };
let isTimed = false;

function time(query: unknown): void {
  const startedAt = realNow();
  if (queries.open++ === 0) queries.since = startedAt;
  void Promise.allSettled([query]).then(() => {
    d1.longestMs = Math.max(d1.longestMs, realNow() - startedAt);
    if (--queries.open === 0) d1.busyMs += realNow() - queries.since;
  });
}

function timeD1({ DB }: Env): void {
  if (isTimed) return;
  isTimed = true;
  spy(Object.getPrototypeOf(DB), "batch", time);
  for (const name of ["run", "all", "raw"]) spy(Object.getPrototypeOf(DB.prepare("SELECT 1")), name, time);
}

export class AppObject extends RealAppObject {
  constructor(ctx: DurableObjectState, env: Env) {
    timeD1(env);
    followClock(ctx);
    super(ctx, env);
  }
}

export default {
  ...worker,
  async fetch(request, env, ctx) {
    if (request.url.includes("/v1/")) return worker.fetch?.(request, env, ctx) as Promise<Response>;
    const { pathname, searchParams } = new URL(request.url);
    if (pathname === "/has-events")
      return Response.json((await env.DB.prepare("SELECT 1 FROM events LIMIT 1").first()) !== null);
    if (pathname === "/cron") {
      skip(Number(searchParams.get("skip_ms")));
      await worker.scheduled?.({ scheduledTime: Date.now() } as ScheduledController, env, ctx);
      return Response.json(null);
    }
    const sinceLastAsked = d1;
    d1 = { busyMs: 0, longestMs: 0 };
    return Response.json(sinceLastAsked);
  },
} satisfies ExportedHandler<Env>;
