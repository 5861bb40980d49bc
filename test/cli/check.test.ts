/** `check`, against a running service. A proxy in front of the service stages the failures. */
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/wait.ts";
import { authhooks, serve, start, succeeds } from "./support/command.ts";
import { useDevService } from "./support/service.ts";

const { env, api } = useDevService();
const appIds = async () => (await api("GET", "")).apps.map(({ id }) => id);
const outcomes = (output) => output.match(/^(?:ok|FAIL)/gm).join(" ");

/** `intercept` gets "METHOD /path" and a function that asks the service, and may give an answer of its own. */
async function behindProxy(intercept) {
  const { origin, close } = await serve(async (request) => {
    const { method, url } = request;
    const headers = [...request.headers].filter(([name]) => ["authorization", "if-match"].includes(name));
    const body = method === "GET" ? undefined : await request.text();
    const pass = () => fetch(url.replace("http://127.0.0.1", env.AUTHHOOKS_URL), { method, headers, body });
    const answer = (await intercept(`${method} ${new URL(url).pathname}`, pass)) ?? (await pass());
    return new Response((await answer.text()) || null, { status: answer.status });
  });
  onTestFinished(close);
  return { env: { ...env, AUTHHOOKS_URL: origin } };
}

const withoutAttempts = async (pass) => Response.json({ ...(await (await pass()).json()), attempts: [] });

test("a working service passes each step, with its time, and the app is gone", async () => {
  const { output } = await succeeds(["check"], { env });
  expect(output.match(/^ok .* \d+ ms$/gm)).toHaveLength(10);
  expect(output).toMatch(/rule refuses.*rule allows.*object accepts.*queue.*courier delivers.*D1.*The service works/s);
  expect(await appIds()).toEqual([]);
});

test.each([
  [
    "a Worker that may not call its own zone",
    (route) => (route === "POST /health" ? new Response("error code: 1042", { status: 404 }) : undefined),
    "ok ok ok ok ok ok ok FAIL ok ok",
    /FAIL {2}The courier delivers.*404.*global_fetch_strictly_public/s,
  ],
  [
    "a queue that starts no courier",
    (route, pass) => (/^GET .*\/events\/./.test(route) ? withoutAttempts(pass) : undefined),
    "ok ok ok ok ok ok FAIL ok ok",
    /FAIL {2}The queue starts a courier.*after 10 s.*no consumer/s,
  ],
  [
    "a rule that lets everyone in",
    (route) => (route.endsWith("/before") ? Response.json({ is_allowed: true }) : undefined),
    "ok ok ok FAIL ok ok ok ok ok ok",
    /FAIL {2}A rule refuses a sign-up\n +The sign-up was allowed/,
  ],
  [
    "a database that lists nothing",
    (route) => (/^GET .*\/events$/.test(route) ? Response.json({ events: [] }) : undefined),
    "ok ok ok ok ok ok ok ok FAIL ok",
    /FAIL {2}D1 stores the event.*migration/s,
  ],
])("%s fails its step with the likely cause, and the app is still removed", async (_, intercept, steps, cause) => {
  const { code, output } = await authhooks(["check", "--wait", "10"], await behindProxy(intercept));
  expect([code, outcomes(output)], output).toEqual([1, steps]);
  expect(output).toMatch(cause);
  expect(await appIds()).toEqual([]);
});

test("a wrong token ends the check before anything is made", async () => {
  const { code, output } = await authhooks(["check"], { env: { ...env, AUTHHOOKS_TOKEN: "wrong" } });
  expect([code, outcomes(output)]).toEqual([1, "ok FAIL"]);
  expect(output).toContain("ADMIN_TOKEN");
});

test("Ctrl-C removes the app", async () => {
  const stall = (route, pass) => (/^GET .*\/events\/./.test(route) ? withoutAttempts(pass) : undefined);
  const run = start(["check"], await behindProxy(stall));
  await eventually(() => run.output.includes("accepts an event"), "the event", 60_000);
  expect(await appIds()).toHaveLength(1);
  run.child.kill("SIGINT");
  expect(await run.closed).toBe(130);
  expect(await appIds()).toEqual([]);
});
