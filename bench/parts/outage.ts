/** What one dead handler with a backlog costs in a day without logins. The clock jumps from one wake-up to the next. */
import { type Figures, note, sum } from "../figures.ts";
import { bundle } from "../rig/bundle.ts";
import { Rig, type Setup, subscribe } from "../rig/rig.ts";
import { STORED_TYPE, storeEvents } from "../rig/stored-events.ts";
import type { Rest } from "../workers/protocol.ts";
import { OPERATIONS_PER_MESSAGE } from "./cost.ts";

const BACKLOG = 1000;
const DAY_MS = 86_400_000;
const CRON_PERIOD_MS = 5 * 60_000;
/** An object that has had nothing to do for this long has lost its memory. */
const UNLOADED_AFTER_MS = 10_000;
const app = "outage";

async function passTime(rig: Rig, start: Rest, ms: number): Promise<Rest> {
  const endsAt = start.now + ms;
  let rest = start;
  for (let cronAt = start.now + CRON_PERIOD_MS; rest.now < endsAt; ) {
    const wakeAt = Math.min(rest.alarmAt ?? endsAt, cronAt, endsAt);
    if (wakeAt - rest.now > UNLOADED_AFTER_MS)
      await rig.runtime.unsafeEvictDurableObject("service", "AppObject", { name: app });
    const cron = wakeAt === cronAt ? "&cron" : "";
    if (cron) cronAt += CRON_PERIOD_MS;
    rest = await rig.api<Rest>("POST", `/rest?app=${app}&skip_to=${wakeAt}${cron}`);
  }
  return rest;
}

async function measure(rig: Rig): Promise<Figures> {
  const dead = Object.assign(rig.receiver.add(app, "dead"), { status: 503 });
  // It has accepted every event, so it is the one that copies would go to.
  const healthy = rig.receiver.add(app, "healthy");
  await rig.createApp(app, [subscribe(dead, [STORED_TYPE], { enabled: false }), subscribe(healthy, [STORED_TYPE])]);
  await storeEvents(rig, app, BACKLOG);
  await healthy.received(BACKLOG);
  const start = await passTime(rig, await rig.api<Rest>("POST", `/rest?app=${app}`), CRON_PERIOD_MS / 2);

  await rig.api("PATCH", `/v1/apps/${app}/handlers/dead`, { enabled: true });
  const end = await passTime(rig, await rig.api<Rest>("POST", `/rest?app=${app}`), DAY_MS);
  const { backlog } = await rig.api<{ backlog: { open_deliveries: number } }>("GET", `/v1/apps/${app}/stats`);
  if (backlog.open_deliveries !== BACKLOG) throw new Error(`${backlog.open_deliveries} deliveries are still open`);

  const rows = (counter: "objectRows" | "d1Rows"): number => {
    const items = Object.entries(end.usage[counter])
      .map(([name, total]) => ({ name, rows: total - (start.usage[counter][name] ?? 0) }))
      .filter((item) => item.rows > 0)
      .sort((a, b) => b.rows - a.rows);
    note(`  ${counter}: ${items.map((item) => `${item.name} ${item.rows}`).join(", ")}`);
    return sum(items.map((item) => item.rows));
  };
  return {
    dead_handler_queue_operations_per_day:
      (end.usage.queueMessages - start.usage.queueMessages) * OPERATIONS_PER_MESSAGE,
    dead_handler_rows_per_day: rows("objectRows") + rows("d1Rows"),
    dead_handler_requests_per_day: dead.requests,
  };
}

export async function measureOutage(setup: Setup): Promise<Figures> {
  return Rig.run(
    { ...setup, service: await bundle(setup.folder, "wrangler.toml", "bench/workers/metered.ts") },
    measure,
  );
}
