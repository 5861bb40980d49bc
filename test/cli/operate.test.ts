/** `keys create`, `events`, `replay` and `erase`, against a running service. */
import { describe, expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/wait.ts";
import { authhooks, fails, serve, start, succeeds } from "./support/command.ts";
import { useDevService } from "./support/service.ts";

const { env, api } = useDevService();
const jsonOf = async (...args) => JSON.parse((await succeeds([...args, "--json"], { env })).stdout);
const seqsOf = async (...args) => (await jsonOf("events", ...args)).events.map(({ seq }) => seq);

/** An app with one event for each user, whose deliveries have all failed for good. */
async function appWithFailures(app, userIds) {
  const handler = { status: 500, accepted: [] };
  const { origin, close } = await serve(async (request) => {
    if (handler.status === 200) handler.accepted.push((await request.json()).payload.user.id);
    return new Response("", { status: handler.status });
  });
  onTestFinished(close);
  const retry = { initial_seconds: 0.05, give_up_after_seconds: 0.05, scope: "failed" };
  await api("PUT", `/${app}`, { retry, handlers: [{ id: "crm", url: origin, events: ["user_sync"] }] });
  for (const [index, id] of userIds.entries()) {
    const payload = { user: { id, email: `user${index}@shop.example` } };
    await api("POST", `/${app}/events`, { events: [{ type: "user_sync", payload }] });
  }
  const failed = async () => (await api("GET", `/${app}/events?status=failed`)).events;
  await eventually(async () => (await failed()).length === userIds.length, "the failures", 60_000);
  return handler;
}

/** Runs the command on a terminal, and types the answer when it asks. */
async function answering(answer, args) {
  const run = start(args, { env, shell: 'script --quiet --return --command "$*" /dev/null' });
  await eventually(() => run.output.includes("[y/N]") || run.child.exitCode !== null, "the question", 60_000);
  run.child.stdin.write(answer);
  return { code: await run.closed, output: run.output };
}

test("keys create prints only the key, which has the scopes that were asked for", async () => {
  await api("PUT", "/keys", {});
  const { stdout } = await succeeds(["keys", "create", "keys", "--scopes", "read", "--name", "reports"], { env });
  expect(await api("GET", "/keys", undefined, stdout.trim())).toMatchObject({ version: 1 });
  expect(await api("PUT", "/keys", {}, stdout.trim())).toMatchObject({ error: { reason: "AccessDenied" } });
  for (const scopes of [["publish,read"], ["publish", "read"], ["publish", "--scopes", "read"]]) {
    expect(await jsonOf("keys", "create", "keys", "--scopes", ...scopes)).toMatchObject({
      scopes: ["publish", "read"],
    });
  }
  expect((await api("GET", "/keys/keys")).keys.map(({ name }) => name)).toContain("reports");
  expect(await fails(["keys", "create", "keys", "--scopes", "all"], { env })).toMatch(/scopes\[0\].*publish/);
});

test("events lists the newest first, with the API's filters, page by page", async () => {
  await appWithFailures("listed", ["ann", "bob", "cy"]);
  const { stdout } = await succeeds(["events", "listed", "--status", "failed", "--user-id", "bob"], { env });
  expect(stdout).toMatch(/^SEQ .*\n2 +\S+Z +user_sync +failed +user1@shop\.example +\S{36} +crm: .*500.*\n$/);
  expect(await seqsOf("listed")).toEqual([3, 2, 1]);
  expect(await seqsOf("listed", "--after-seq", "1")).toEqual([2, 3]);
  expect(await seqsOf("listed", "--email", "USER2@shop.example")).toEqual([3]);
  const { stderr } = await succeeds(["events", "listed", "--limit", "2"], { env });
  expect(await seqsOf("listed", "--cursor", /--cursor (\S+)/.exec(stderr)[1])).toEqual([1]);
  expect((await succeeds(["events", "listed", "--status", "delivered"], { env })).stdout).toBe("No event matches.\n");
  expect(await fails(["events", "listed", "--since", "7d"], { env })).toContain("not a duration");
});

test("replay counts first, and sends only after a yes", async () => {
  const handler = await appWithFailures("replayed", ["ann", "bob", "cy"]);
  handler.status = 200;
  const failed = ["replay", "replayed", "--status", "failed"];
  expect(await jsonOf(...failed, "--dry-run")).toMatchObject({ deliveries: 3 });
  expect(await fails(failed, { env })).toMatch(/would open 3 deliveries of 3 events.*Add --yes/s);
  expect(await fails([...failed, "--user-id", "", "--yes"], { env })).toContain("--user-id is empty");
  for (const no of ["\n", "no\n", "\x03", "\x04"]) expect((await answering(no, failed)).code).not.toBe(0);
  expect((await api("GET", "/replayed/replays")).replays).toEqual([]);

  const one = await answering("y\n", [...failed, "--user-id", "bob"]);
  expect(one).toEqual({ code: 0, output: expect.stringContaining("Done: 1 delivery opened") });
  await eventually(async () => (await seqsOf("replayed", "--status", "delivered")).length === 1);
  expect(await jsonOf(...failed, "--yes")).toMatchObject({ status: "completed", scheduled: 2 });
  await eventually(async () => (await seqsOf("replayed", "--status", "delivered")).length === 3);
  expect(handler.accepted.sort()).toEqual(["ann", "bob", "cy"]);
  expect((await succeeds(failed, { env })).stdout).toContain("Nothing was sent");
  expect(await jsonOf("replay", "replayed", "--to", "crm", "--dry-run")).toMatchObject({ deliveries: 3 });
});

describe("erase", () => {
  const erased = async (app) => (await api("GET", `/${app}/events`)).events.map((event) => event.erased === true);

  test("counts first, asks, and waits until the person is gone", async () => {
    await appWithFailures("erased", ["org/1?x", "bob", "cy"]);
    expect(await fails(["erase", "erased", "bob"], { env })).toMatch(/1 event and 0 decisions name bob.*Add --yes/s);
    expect((await answering("n\n", ["erase", "erased", "bob"])).code).toBe(1);
    expect(await erased("erased")).toEqual([false, false, false]);
    expect((await answering("yes\n", ["erase", "erased", "bob"])).output).toContain("Erased bob.");
    expect(await jsonOf("erase", "erased", "org/1?x", "--yes")).toMatchObject({ erasure: "completed" });
    expect(await erased("erased")).toEqual([true, true, false]);
  });

  test("refuses a user's email address, and an id that a URL would drop", async () => {
    await appWithFailures("kept", ["ann"]);
    const { code, stderr } = await authhooks(["erase", "kept", "user0@shop.example", "--yes"], { env });
    expect([code, stderr]).toEqual([1, expect.stringContaining("ann")]);
    for (const id of ["..", ".", ""])
      expect(await fails(["erase", "kept", id, "--yes"], { env })).toContain("no user's id");
    expect(await erased("kept")).toEqual([false]);
  });
});
