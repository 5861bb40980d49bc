/** One app at 100 events a second in logins' shape, while it moves from database to database. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Figures, note, percentile, sum } from "../figures.ts";
import { heapMb } from "../rig/heap.ts";
import { createLoginApp, EVENTS_PER_LOGIN, loginOf } from "../rig/logins.ts";
import { Rig, type Setup } from "../rig/rig.ts";

const LOGINS_PER_SECOND = 50;
const MINUTES = 5;
const MINUTE_SECONDS = 60;
const IDLE_SECONDS = 20;
const DATABASE_LIMIT_BYTES = 10_000_000;
const SPARES = [2, 3, 4, 5, 6, 7, 8, 9, 10].map((number) => `DB_${number}`);
const LEAST_DATABASES = 4;
/** A heap snapshot stops the isolate, so the calls around one are not timed. */
const SNAPSHOT_RECOVERY_MS = 2000;
const ARCHIVED_AFTER_MS = 7000;
const app = "sustained";

interface Stats {
  backlog: { open_deliveries: number };
  storage: { bytes: number }[];
}

interface Span {
  from: number;
  to: number;
}

interface Minute {
  /** The most open deliveries that were seen. */
  backlog: number;
  heap: number;
  snapshot: Span;
}

/** Starts `work` on schedule, however long earlier ones take, and tells it when it started. */
async function atLoginRate<T>(seconds: number, work: (startedAt: number) => Promise<T>): Promise<T[]> {
  const startedAt = performance.now();
  const results: Promise<T>[] = [];
  for (let count = 0; count < seconds * LOGINS_PER_SECOND; count++) {
    await sleep(Math.max(0, startedAt + (count * 1000) / LOGINS_PER_SECOND - performance.now()));
    results.push(work(performance.now()));
  }
  return Promise.all(results);
}

async function watchMinutes(rig: Rig, stats: () => Promise<Stats>): Promise<Minute[]> {
  const startedAt = performance.now();
  const minutes: Minute[] = [];
  for (let minute = 1; minute <= MINUTES; minute++) {
    let backlog = 0;
    while (performance.now() < startedAt + minute * MINUTE_SECONDS * 1000 - 2 * SNAPSHOT_RECOVERY_MS) {
      backlog = Math.max(backlog, (await stats()).backlog.open_deliveries);
      await sleep(1000);
    }
    const from = performance.now();
    const heap = await heapMb(rig);
    await sleep(SNAPSHOT_RECOVERY_MS);
    minutes.push({ backlog, heap, snapshot: { from, to: performance.now() } });
    note(`  minute ${minute}: at most ${backlog} open deliveries, heap ${heap.toFixed(1)} MB`);
  }
  return minutes;
}

async function countListed(rig: Rig): Promise<number> {
  let count = 0;
  for (let cursor: string | null = ""; cursor !== null; ) {
    const path = `/v1/apps/${app}/events?limit=1000${cursor && `&cursor=${cursor}`}`;
    const page: { events: unknown[]; next_cursor: string | null } = await rig.api("GET", path);
    count += page.events.length;
    cursor = page.next_cursor;
  }
  return count;
}

async function measure(rig: Rig): Promise<Figures> {
  const handlers = await createLoginApp(rig, app, { spare_databases: SPARES });
  const stats = (): Promise<Stats> => rig.api("GET", `/v1/apps/${app}/stats?window=1h`);
  const askOnly = async (from: number): Promise<number> => {
    await loginOf(rig, app).before();
    return performance.now() - from;
  };
  await atLoginRate(IDLE_SECONDS / 4, askOnly);
  const idle = await atLoginRate(IDLE_SECONDS, askOnly);

  const logIn = async (from: number): Promise<Span & { events: { id: string }[] }> => {
    const login = loginOf(rig, app);
    await login.before();
    const to = performance.now();
    return { from, to, events: (await login.after()).events };
  };
  const [logins, minutes] = await Promise.all([atLoginRate(MINUTES * MINUTE_SECONDS, logIn), watchMinutes(rig, stats)]);
  const events = logins.length * EVENTS_PER_LOGIN;
  const endedAt = Math.max(...(await Promise.all(handlers.map((handler) => handler.received(events)))));
  await sleep(ARCHIVED_AFTER_MS);
  const listed = await countListed(rig);
  if (listed !== events) throw new Error(`${listed} of ${events} events are listed`);
  const { storage } = await stats();
  if (storage.length < LEAST_DATABASES) throw new Error(`Only ${storage.length} databases were used`);

  const timed = logins.filter(({ from, to }) =>
    minutes.every(({ snapshot }) => to < snapshot.from || from > snapshot.to),
  );
  const latencies = timed.map(({ from, to }) => to - from);
  const waits = timed.flatMap(({ to, events }) =>
    events.flatMap(({ id }) => handlers.map(({ arrivals }) => (arrivals.get(id) as number) - to)),
  );
  const [first, last] = [minutes[0], minutes.at(-1)] as [Minute, Minute];
  return {
    sustained_events_per_second: (events * 1000) / (endedAt - (logins[0] as Span).from),
    sustained_databases: storage.length,
    sustained_backlog_first_minute: first.backlog,
    sustained_backlog_last_minute: last.backlog,
    sustained_heap_mb_first_minute: first.heap,
    sustained_heap_mb_last_minute: last.heap,
    sustained_delivery_p99_ms: percentile(waits, 0.99),
    sustained_before_p50_ms: percentile(latencies, 0.5),
    sustained_before_p99_ms: percentile(latencies, 0.99),
    idle_before_p50_ms: percentile(idle, 0.5),
    idle_before_p99_ms: percentile(idle, 0.99),
    stored_bytes_per_event: sum(storage.map(({ bytes }) => bytes)) / events,
  };
}

export function measureSustained(setup: Setup): Promise<Figures> {
  const variables = { DATABASE_LIMIT_BYTES: String(DATABASE_LIMIT_BYTES) };
  return Rig.run({ ...setup, inspector: true, spareDatabases: SPARES, variables }, measure);
}
