/** What `check` does with its throw-away app. */
import { setTimeout as sleep } from "node:timers/promises";
import type { EventDetailView, EventList } from "../../model/admin/event-views.ts";
import { CommandError } from "../errors.ts";
import { isRefusal, type ServiceApi } from "../service-api.ts";
import { warn } from "../terminal.ts";
import type { Report } from "./report.ts";

const POLL_MS = 250;
const REFUSED_EMAIL = "refused@check.example";
const SEE_LOGS = "`npx wrangler tail` shows the Worker's errors.";

export interface Check {
  api: ServiceApi;
  /** That of the throw-away app. */
  path: string;
  waitSeconds: number;
  report: Report;
}

type Attempt = EventDetailView["attempts"][number];

async function waitFor<T>({ waitSeconds }: Check, what: string, find: () => Promise<T | undefined>): Promise<T> {
  const deadline = Date.now() + waitSeconds * 1000;
  for (let found = await find(); ; found = await find()) {
    if (found !== undefined) return found;
    if (Date.now() > deadline) throw new CommandError(`There was no ${what} after ${waitSeconds} s.`);
    await sleep(POLL_MS);
  }
}

export function checkHealth({ api, report }: Check): Promise<boolean> {
  return report.step("The service answers, with its secrets and tables", "", async () => {
    for (const warning of (await api.call<{ warnings?: string[] }>("GET", "/health")).warnings ?? []) warn(warning);
  });
}

export function checkToken({ api, report }: Check): Promise<boolean> {
  const cause = "Making an app needs ADMIN_TOKEN. An app's API key is not enough.";
  return report.step("It accepts the admin token", cause, () => api.call("GET", "/v1/apps?limit=1"));
}

export function createApp({ api, path, report }: Check): Promise<boolean> {
  const document = {
    rules: [{ id: "check", if: { email: [REFUSED_EMAIL] } }],
    handlers: [{ id: "check", url: `${api.address}/health`, events: ["user_sync"] }],
    retry: { scope: "failed" },
  };
  const cause = "The service must be of this release or a later one, and AUTHHOOKS_URL must be its public URL.";
  return report.step("A Durable Object stores a new app", cause, () =>
    api.call("PUT", path, document, { "if-match": "0" }),
  );
}

export async function checkRule({ api, path, report }: Check): Promise<void> {
  const signUp = (email: string): Promise<unknown> =>
    api.call("POST", `${path}/before`, {
      type: "before_user_create",
      payload: { user: { id: "check", email }, identities: [] },
    });
  const mixedVersions = "For 5 minutes after a deploy, old code may still run. Try again after that.";
  await report.step("A rule refuses a sign-up", mixedVersions, async () => {
    const refusal = await signUp(REFUSED_EMAIL).then(
      () => new CommandError("The sign-up was allowed."),
      (error: unknown) => error,
    );
    if (!isRefusal(refusal, "WebHookDisallowed")) throw refusal;
  });
  await report.step("The rule allows another", SEE_LOGS, () => signUp("allowed@check.example"));
}

function deliveryAdvice({ response_body, status_code }: Attempt): string {
  if (/\b1042\b/.test(response_body ?? "")) {
    return 'That is Cloudflare\'s error 1042. Add "global_fetch_strictly_public" to compatibility_flags, and deploy.';
  }
  const obstacle = status_code === null ? "The Worker cannot reach it" : "A firewall or a sign-in page may guard it";
  return `The event was sent to POST /health at AUTHHOOKS_URL. ${obstacle}. Other handlers may still work.`;
}

export async function followEvent(check: Check): Promise<void> {
  const { api, path, report } = check;
  let id = "";
  const isAccepted = await report.step("The app's object accepts an event", SEE_LOGS, async () => {
    const events = [{ type: "user_sync", payload: { user: { id: "check" } } }];
    id = (await api.call<{ events: [{ id: string }] }>("POST", `${path}/events`, { events })).events[0].id;
  });
  if (!isAccepted) return;

  let attempt: Attempt | undefined;
  const queueCause =
    "The queue probably has no consumer, is paused, or is past the free plan's daily limit. " +
    "See `npx wrangler queues info <queue>`, and the warnings of /health.";
  await report.step("The queue starts a courier", queueCause, async () => {
    const event = await waitFor(check, "attempt to deliver the event", async () => {
      const read = await api.call<EventDetailView>("GET", `${path}/events/${id}`);
      return read.attempts.length > 0 ? read : undefined;
    });
    attempt = event.attempts[0] as Attempt;
    return Date.parse(attempt.started_at) - Date.parse(event.accepted_at);
  });
  const made = attempt;
  if (made) {
    await report.step("The courier delivers the event", "", async () => {
      if (made.error !== null) throw new CommandError(`The attempt failed: ${made.error}.\n${deliveryAdvice(made)}`);
      return made.duration_ms;
    });
  }

  const databaseCause = "The database may be full, or lack a migration. `npm run deploy` applies the migrations.";
  await report.step("D1 stores the event, and lists it", databaseCause, () =>
    waitFor(check, "such event in the list", async () => {
      return (await api.call<EventList>("GET", `${path}/events`)).events.find((event) => event.id === id);
    }),
  );
}

export function removeApp({ api, path, report }: Check): Promise<boolean> {
  return report.step("The app is removed", `Delete it in the dashboard, or with DELETE ${path}?force=true.`, () =>
    api.call("DELETE", `${path}?force=true`).catch((error: unknown) => {
      if (!isRefusal(error, "AppNotFound")) throw error;
    }),
  );
}
