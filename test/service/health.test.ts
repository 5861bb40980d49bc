import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { runCron } from "../support/archive.ts";
import { logged, logText } from "../support/logs.ts";
import { advance } from "../support/platform/clock.ts";
import { intercept } from "../support/platform/intercept.ts";
import { currentInvocation } from "../support/platform/limits.ts";
import { receiver } from "../support/receiver.ts";
import { api, createApp } from "../support/service.ts";
import { setEnv } from "../support/variables.ts";
import { eventually } from "../support/wait.ts";
import worker from "../support/worker.ts";

async function healthWith(changes) {
  const response = await worker.fetch(new Request("https://authhooks.test/health"), { ...env, ...changes }, {});
  return { status: response.status, headers: response.headers, body: await response.json() };
}

/** No test can fill a database, so D1's own report of its size is replaced. */
function reportSize(bytes) {
  intercept("d1", async (_, proceed) => {
    const results = await proceed();
    // An app's object is told the truth, or it would start to move its events.
    if (["object", "alarm"].includes(currentInvocation()?.kind)) return results;
    for (const meta of [results].flat().flatMap((result) => result?.meta ?? [])) {
      expect(meta.size_after).toBeGreaterThan(0);
      meta.size_after = bytes;
    }
    return results;
  });
}

test.for([
  ["ADMIN_TOKEN", { ADMIN_TOKEN: " " }],
  ["ENCRYPTION_KEY is not set", { ENCRYPTION_KEY: undefined }],
  ["ENCRYPTION_KEY is not 32 bytes", { ENCRYPTION_KEY: "c2hvcnQ=" }],
  ["ENCRYPTION_KEY_PREVIOUS", { ENCRYPTION_KEY_PREVIOUS: "junk" }],
  ["DELIVERIES", { DELIVERIES: undefined }],
  ["DATABASE_LIMIT_BYTES", { DATABASE_LIMIT_BYTES: "10 GB" }],
  ["LOCATION_HINT", { LOCATION_HINT: "moon" }],
  ["APPS", { APPS: undefined }],
  ["DB is not bound", { DB: undefined }],
])("health is 503 and names %s", async ([named, changes]) => {
  const { status, headers, body } = await healthWith(changes);
  expect([status, body.error.reason, headers.has("retry-after")]).toEqual([503, "Unhealthy", true]);
  expect(body.error.info.problems).toEqual([expect.stringContaining(named)]);
  expect(body.error.message).not.toContain("..");
});

test("health and the cron name a database that lacks its migrations", async () => {
  const changes = { DB_NEW: env.AUTH_DB };
  expect((await healthWith(changes)).body.error.message).toContain("wrangler d1 migrations apply DB_NEW");
  await runCron({ ...env, ...changes });
  expect(logged("background_work_failed")).toMatchObject([{ cause: expect.stringContaining("DB_NEW") }]);
});

test("below 7 GB nothing is said", async () => {
  reportSize(6.9e9);
  await runCron();
  expect((await api("GET", "/health", undefined, { token: null })).body).toEqual({ status: "ok", warnings: [] });
  expect(logged("database_nearly_full")).toEqual([]);
});

test("from 7 GB health and the log warn of each database, and health stays 200", async () => {
  reportSize(7.2e9);
  await runCron();
  const { status, body } = await api("GET", "/health");
  expect(status).toBe(200);
  const names = ["DB", "DB_SECOND", "DB_THIRD", "DB_FOURTH"];
  expect(body.warnings).toEqual(names.map((name) => expect.stringContaining(`${name} holds 7.2 GB of its 10 GB`)));
  expect(logged("database_nearly_full")).toMatchObject(
    names.map((database) => ({ level: "warn", database, bytes: 7.2e9 })),
  );
});

test("DATABASE_LIMIT_BYTES moves the mark", async () => {
  reportSize(3.6e8);
  const { body } = await healthWith({ DATABASE_LIMIT_BYTES: "500000000" });
  expect(body.warnings[0]).toContain("DB holds 360 MB of its 500 MB");
});

test("a wrong ENCRYPTION_KEY is named, without an app's id or an error line", async () => {
  const [ENCRYPTION_KEY, ENCRYPTION_KEY_PREVIOUS] = [btoa("w".repeat(32)), env.ENCRYPTION_KEY];
  const handlers = [{ id: "crm", url: "https://crm.example/hook", events: ["after_*"] }];
  for (let index = 0; index < 7; index++) await createApp({}, `a-bare-${index}`);
  expect((await healthWith({ ENCRYPTION_KEY })).status).toBe(200);
  const app = await createApp({ handlers });
  const logSoFar = logText();

  const { status, body } = await healthWith({ ENCRYPTION_KEY });
  expect([status, body.error.info.problems]).toEqual([503, [expect.stringContaining("ENCRYPTION_KEY is not the key")]]);
  expect(JSON.stringify(body)).not.toContain(app.id);
  expect(logText()).toBe(logSoFar);
  expect((await healthWith({ ENCRYPTION_KEY, ENCRYPTION_KEY_PREVIOUS })).body).toEqual({ status: "ok", warnings: [] });

  setEnv({ ENCRYPTION_KEY });
  await createApp({ handlers });
  expect((await healthWith({})).body.warnings).toEqual([expect.stringContaining("For some apps")]);
});

test("health keeps the cause when D1 fails", async () => {
  intercept("d1", () => Promise.reject(new Error("D1_ERROR: injected: the daily limit is used up")));
  const { status, body } = await api("GET", "/health");
  expect([status, body.error.message]).toEqual([503, expect.stringContaining("the daily limit is used up")]);
});

test("health warns while the queue refuses messages, and stops a few minutes after", async () => {
  const app = await createApp({ handlers: [{ id: "crm", url: (await receiver()).url, events: ["after_*"] }] });
  const restore = intercept("send", () => Promise.reject(new Error("injected: over the daily quota")));
  const { id } = await app.publish();
  const warnsOfQueue = async () =>
    (await api("GET", "/health")).body.warnings.some((text) => text.includes("over the daily quota"));
  await eventually(warnsOfQueue);
  restore();
  await advance(4 * 60_000, app);
  await app.settled(id);
  expect(await warnsOfQueue()).toBe(false);
});
