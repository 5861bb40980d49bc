/** The examples in Python and in Go, asked by the real service. They need `python3` and `go` on the PATH. */
import { execFile, spawn } from "node:child_process";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { createTestHarness } from "wrangler";
import { serviceWorker, useService } from "../support/harness.ts";

const run = promisify(execFile);
const admin = useService(createTestHarness({ workers: [serviceWorker] }));
const secret = `whsec_${btoa("s".repeat(32))}`;
const scratch = await mkdtemp(join(tmpdir(), "authhooks-languages-"));
afterAll(() => rm(scratch, { recursive: true, force: true }));

/** Each prepares its example, and gives the command that starts it on a free port. */
const LANGUAGES = {
  async python(cwd) {
    await run("python3", ["-m", "venv", ".venv"], { cwd });
    await run(".venv/bin/pip", ["install", "--quiet", "-r", "requirements.txt"], { cwd });
    return [".venv/bin/flask", "--app", "handler", "run", "--port", "0"];
  },
  async go(cwd) {
    const program = join(scratch, "handler");
    await run("go", ["build", "-buildvcs=false", "-o", program], { cwd });
    return [program];
  },
};

const signUp = (type, user) => ({ type, payload: { user, identities: [] } });

describe.each(Object.keys(LANGUAGES))("the handler in %s", (language) => {
  const cwd = `examples/${language}`;
  let output = "";
  let origin = "";

  beforeAll(async () => {
    const [command, ...args] = await LANGUAGES[language](cwd);
    const child = spawn(command, args, { cwd, env: { ...process.env, WEBHOOK_SECRET: secret, LISTEN: "127.0.0.1:0" } });
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
    await vi.waitFor(() => expect(output).toMatch(/Running on \S+\n/), 60_000);
    origin = /Running on (\S+)/.exec(output)[1];
    return () => child.kill();
  });

  /** A new app with the example's own configuration. */
  async function newApp() {
    const app = `app-${crypto.randomUUID()}`;
    const variables = { HANDLER_URL: origin, WEBHOOK_SECRET: secret };
    const text = await readFile(`${cwd}/authhooks.json`, "utf8");
    await admin("PUT", app, JSON.parse(text.replace(/\$\{(\w+)\}/g, (_, name) => variables[name])));
    const call = (method, path, body) => admin(method, `${app}/${path}`, body);
    return { call, ask: (user) => call("POST", "before", signUp("before_user_create", user)) };
  }

  test("refuses one domain, and adds to the metadata of other users", async () => {
    const { ask } = await newApp();
    expect(await ask({ id: "u1", email: "kim@Blocked.example" })).toMatchObject({
      status: 403,
      error: { info: { reasons: [{ reason: "Use another email address." }] } },
    });
    const allowed = await ask({ id: 7, email: "zoë@shop.example", metadata: { café: "☕ <&>" } });
    expect(allowed.mutations).toEqual({ metadata: { café: "☕ <&>", plan: "trial" } });
    expect((await ask({ id: "u2", email: null, metadata: null })).mutations).toEqual({ metadata: { plan: "trial" } });
  });

  test("refuses a type that it has no code for, and says so to the operator", async () => {
    const { call } = await newApp();
    await call("PATCH", "handlers/gate", { events: ["before_*"] });
    expect(await call("POST", "handlers/gate/test", { type: "before_organization_create" })).toMatchObject({
      ok: false,
      misconfigured: true,
    });
  });

  test("welcomes a user once when the event is sent twice, and nobody for a test", async () => {
    const { call } = await newApp();
    expect((await call("POST", "handlers/welcome/test")).ok).toBe(true);
    const deliveries = async () => (await call("GET", "stats")).handlers[1].after.succeeded;
    const { events } = await call("POST", "events", { events: [signUp("after_user_create", { id: "ann" })] });
    await expect.poll(deliveries).toBe(1);
    await call("POST", `events/${events[0].id}/redeliver`, { handler: "welcome" });
    await expect.poll(deliveries).toBe(2);
    await call("POST", "events", { events: [signUp("after_user_create", { id: 42 })] });
    await expect.poll(() => output.match(/Welcome, .*/g)).toEqual(["Welcome, ann", "Welcome, 42"]);
  });

  test("answers 401 to another secret and to no signature, and accepts the two signatures of a rotation", async () => {
    const { call, ask } = await newApp();
    await call("POST", "handlers/gate/rotate-secret", { grace_seconds: 600 });
    expect((await ask({ id: "u" })).status).toBe(200);
    for (const id of ["gate", "welcome"]) {
      await call("POST", `handlers/${id}/rotate-secret`, { grace_seconds: 0 });
      expect((await call("POST", `handlers/${id}/test`)).response.status_code).toBe(401);
    }
    expect((await fetch(`${origin}/gate`, { method: "POST", body: "{}" })).status).toBe(401);
  });
});
