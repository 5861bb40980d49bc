/** How long a reset or a code takes to reach the mail provider, while welcome mails wait on the same handler. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Effort, type Figures, median } from "../figures.ts";
import { until } from "../rig/pace.ts";
import type { Handler } from "../rig/receiver.ts";
import { Rig, type Setup, subscribe } from "../rig/rig.ts";

const app = "mails";
const BACKLOG = 10_000;
const EVENTS_PER_CALL = 100;
const PER_SECOND = 2;
const PROVIDER_MS = 100;
const SAMPLES_PER_ROUND = 6;
/** The requests fall evenly over this time, which is one gap between two paced mails. */
const SPREAD_MS = 1000 / PER_SECOND;

const email = "someone@example.com";
const URGENT = [
  {
    type: "PasswordResetRequested",
    payload: { identity_id: "someone", email, reset_token: "token", reset_url: "https://example.com/reset/token" },
  },
  { type: "OneTimeCodeRequested", payload: { email, one_time_code: "123456" } },
];

function signUp(): object {
  return { type: "after_user_create", payload: { user: { id: crypto.randomUUID(), email }, identities: [] } };
}

/** From the start of each `after()` call to the arrival of its mail. */
async function waitsOfUrgentMails(rig: Rig, { arrivals }: Handler, samples: number): Promise<number[]> {
  const waits: number[] = [];
  for (let sample = 0; sample < samples; sample++) {
    await sleep(SPREAD_MS * (1 + sample / samples));
    const askedAt = performance.now();
    const { events } = await rig.call("after", { app, events: [URGENT[sample % URGENT.length]] });
    const id = events[0]?.id as string;
    await until("the mail", () => arrivals.has(id));
    waits.push((arrivals.get(id) as number) - askedAt);
  }
  return waits;
}

async function measure(rig: Rig, { rounds }: Effort): Promise<Figures> {
  const provider = rig.receiver.add(app, "mail", PROVIDER_MS);
  const welcome = { subject: "Welcome to {{ product }}", text: "Hello {{ payload.user.email }}" };
  const message = { from: "Shop <auth@example.com>", templates: { after_user_create: welcome } };
  const events = ["after_user_create", ...URGENT.map(({ type }) => type)];
  await rig.createApp(app, [subscribe(provider, events, { format: "resend", message, max_per_second: PER_SECOND })]);
  const alone = await waitsOfUrgentMails(rig, provider, SAMPLES_PER_ROUND + 1);

  for (let stored = 0; stored < BACKLOG; stored += EVENTS_PER_CALL) {
    await rig.call("after", { app, events: Array.from({ length: EVENTS_PER_CALL }, signUp) });
  }
  await rig.settle(app);
  const sentBefore = provider.arrivals.size;
  const behind = await waitsOfUrgentMails(rig, provider, rounds * SAMPLES_PER_ROUND);
  const times = [...provider.arrivals.values()].slice(sentBefore);
  return {
    // The first one also starts the object and its courier.
    reset_mail_alone_ms: median(alone.slice(1)),
    reset_mail_with_backlog_ms: median(behind),
    reset_mail_with_backlog_longest_ms: Math.max(...behind),
    mails_per_second: ((times.length - 1) * 1000) / (Math.max(...times) - Math.min(...times)),
  };
}

export function measureMails(setup: Setup, effort: Effort): Promise<Figures> {
  return Rig.run(setup, (rig) => measure(rig, effort));
}
