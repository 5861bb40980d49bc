/** The service with counters on what Cloudflare bills. Rows come from the platform's own counters. */
import { Courier } from "../../src/after/courier.ts";
import worker, { AppObject as RealAppObject } from "../../src/index.ts";
import type { Env } from "../../src/platform/env.ts";
import type { Usage } from "./protocol.ts";

export { Webhooks } from "../../src/index.ts";

const usage: Usage = {
  objectRows: {},
  d1Rows: {},
  objectRequests: {},
  objectSeconds: 0,
  queueMessages: 0,
  objectStarts: 0,
};

/** The clock can be put forward, to bring events to the end of their retention. */
let skewMs = 0;
const realNow = Date.now;
Date.now = () => realNow() + skewMs;

type Method = (...args: unknown[]) => unknown;

/** Has `observe` see each result of a method. */
function spy<Result, Self = object>(
  holder: object,
  name: string,
  observe: (result: Result, args: unknown[], self: Self) => void,
): void {
  const methods = holder as Record<string, Method>;
  const real = methods[name] as Method;
  methods[name] = function (this: Self, ...args: unknown[]): unknown {
    const result = real.apply(this, args);
    observe(result as Result, args, this);
    return result;
  };
}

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
  void Promise.allSettled([work]).then(() => {
    if (--active.open === 0) usage.objectSeconds += (realNow() - active.since) / 1000;
  });
}

function countD1(statements: unknown[], results: D1Result[]): void {
  for (const [index, { meta }] of results.entries()) {
    add(usage.d1Rows, nameOf((statements[index] as { statement: string }).statement), meta.rows_written);
  }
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
  spy(Object.getPrototypeOf(DELIVERIES), "send", () => usage.queueMessages++);
  spy(Object.getPrototypeOf(DELIVERIES), "sendBatch", (_, [messages]) => {
    usage.queueMessages += (messages as unknown[]).length;
  });
}

export class AppObject extends RealAppObject {
  constructor(ctx: DurableObjectState, env: Env) {
    usage.objectStarts++;
    meterBindings(env);
    spy<{ rowsWritten: number }>(ctx.storage.sql, "exec", (cursor, [query, firstValue]) => {
      // A cursor's count is final once it has been read, which the service does at once.
      queueMicrotask(() => add(usage.objectRows, nameOf(String(query), firstValue), cursor.rowsWritten));
    });
    const setAlarm = ctx.storage.setAlarm.bind(ctx.storage);
    ctx.storage.setAlarm = (time) => {
      add(usage.objectRows, "setAlarm", 1);
      return setAlarm(Number(time) - skewMs);
    };
    super(ctx, env);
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

export default {
  ...worker,
  async fetch(request, env, ctx) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname !== "/usage") return worker.fetch?.(request, env, ctx) as Promise<Response>;
    skewMs += Number(searchParams.get("skip_ms"));
    if (searchParams.has("cron"))
      await worker.scheduled?.({ scheduledTime: Date.now() } as ScheduledController, env, ctx);
    return Response.json(usage);
  },
} satisfies ExportedHandler<Env>;
