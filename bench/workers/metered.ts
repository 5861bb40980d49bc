/** The service with counters on what Cloudflare bills. Rows come from the platform's own counters. */
import { Courier } from "../../src/after/courier.ts";
import worker, { AppObject as RealAppObject } from "../../src/index.ts";
import type { Env } from "../../src/platform/env.ts";
import { alarmRang, followClock, nextAlarmAt, realNow, ringIfDue, skip } from "./clock.ts";
import type { Rest, Usage } from "./protocol.ts";
import { spy } from "./spy.ts";

export { Webhooks } from "../../src/index.ts";

const usage: Usage = {
  objectRows: {},
  d1Rows: {},
  objectRequests: {},
  objectSeconds: 0,
  queueMessages: 0,
  objectStarts: 0,
};

/** Objects at work, and queue messages that have not been consumed. */
const underWay = { objects: 0, messages: 0 };

function add(counts: Record<string, number>, name: string, amount: number): void {
  if (amount > 0) counts[name] = (counts[name] ?? 0) + amount;
}

/** As in "insert events". The table `records` has many uses, which its first parameter tells apart. */
function nameOf(query: string, firstValue?: unknown): string {
  const [, verb, table] = /(insert|update|delete)(?: or \w+)?(?: into| from)?\s+"?(\w+)/i.exec(query) ?? [];
  return verb ? `${verb.toLowerCase()} ${table === "records" ? `records (${firstValue})` : table}` : "other";
}

const activity = new WeakMap<object, { open: number; since: number }>();

/** An object is billed for the time in which it has any work under way. */
function countDuration(object: object, work: unknown): void {
  const active = activity.get(object) ?? { open: 0, since: 0 };
  activity.set(object, active);
  if (active.open++ === 0) active.since = realNow();
  underWay.objects++;
  void Promise.allSettled([work]).then(() => {
    underWay.objects--;
    if (--active.open === 0) usage.objectSeconds += (realNow() - active.since) / 1000;
  });
}

function countD1(statements: unknown[], results: D1Result[]): void {
  for (const [index, { meta }] of results.entries()) {
    add(usage.d1Rows, nameOf((statements[index] as { statement: string }).statement), meta.rows_written);
  }
}

function countMessages(count: number): void {
  usage.queueMessages += count;
  underWay.messages += count;
}

let bindingsMetered = false;

function meterBindings({ DB, DELIVERIES }: Env): void {
  if (bindingsMetered) return;
  bindingsMetered = true;
  const statement: object = Object.getPrototypeOf(DB.prepare("SELECT 1"));
  spy<Promise<D1Result[]>>(Object.getPrototypeOf(DB), "batch", (work, [statements]) => {
    void work.then((results) => countD1(statements as unknown[], results));
  });
  // `raw` gives no counters. The service writes with it only when it creates an app.
  for (const name of ["run", "all"]) {
    spy<Promise<D1Result>>(statement, name, (work, _, self) => void work.then((result) => countD1([self], [result])));
  }
  spy(Object.getPrototypeOf(DELIVERIES), "send", () => countMessages(1));
  spy(Object.getPrototypeOf(DELIVERIES), "sendBatch", (_, [messages]) => countMessages((messages as unknown[]).length));
}

export class AppObject extends RealAppObject {
  constructor(ctx: DurableObjectState, env: Env) {
    usage.objectStarts++;
    meterBindings(env);
    spy<{ rowsWritten: number }>(ctx.storage.sql, "exec", (cursor, [query, firstValue]) => {
      // A cursor's count is final once it has been read, which the service does at once.
      queueMicrotask(() => add(usage.objectRows, nameOf(String(query), firstValue), cursor.rowsWritten));
    });
    followClock(ctx);
    spy(ctx.storage, "setAlarm", () => add(usage.objectRows, "setAlarm", 1));
    super(ctx, env);
  }

  override alarm(): Promise<void> {
    alarmRang(this.ctx);
    return super.alarm();
  }

  ringIfDue(): Promise<void> {
    return ringIfDue(this.ctx);
  }
}

for (const name of Object.getOwnPropertyNames(RealAppObject.prototype)) {
  if (name === "constructor") continue;
  spy(RealAppObject.prototype, name, (work, [operation], object) => {
    add(usage.objectRequests, name === "call" ? String(operation) : name, 1);
    countDuration(object, work);
  });
}
// A courier works on after it has answered, and `keepAlive` ends when that work does.
spy<void, Courier>(Courier.prototype, "start", (_, __, courier) => countDuration(courier, courier.keepAlive()));

/** Has the app's alarm ring whenever it is due, until nothing is left to do but wait. */
async function comeToRest(env: Env, app: string): Promise<Rest> {
  const stub = env.APPS.getByName(app) as unknown as Pick<AppObject, "ringIfDue">;
  for (let rungFor = 0; underWay.objects + underWay.messages > 0 || nextAlarmAt() <= Date.now(); ) {
    if (nextAlarmAt() <= Date.now() && nextAlarmAt() !== rungFor) {
      rungFor = nextAlarmAt();
      await stub.ringIfDue();
    }
    await scheduler.wait(1);
  }
  const alarmAt = nextAlarmAt();
  return { now: Date.now(), alarmAt: Number.isFinite(alarmAt) ? alarmAt : null, usage };
}

export default {
  ...worker,
  async queue(batch, env, ctx) {
    await worker.queue?.(batch, env, ctx);
    underWay.messages -= batch.messages.length;
  },
  async fetch(request, env, ctx) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname !== "/usage" && pathname !== "/rest") return worker.fetch?.(request, env, ctx) as Promise<Response>;
    skip(Number(searchParams.get("skip_ms")) + Math.max(0, Number(searchParams.get("skip_to")) - Date.now()));
    if (searchParams.has("cron"))
      await worker.scheduled?.({ scheduledTime: Date.now() } as ScheduledController, env, ctx);
    return Response.json(pathname === "/usage" ? usage : await comeToRest(env, searchParams.get("app") ?? ""));
  },
} satisfies ExportedHandler<Env>;
