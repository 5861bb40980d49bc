// biome-ignore-all lint/suspicious/noTemplateCurlyInString: `${NAME}` is the syntax of configuration files.
/** `dev` with an app, its local inbox, and an auth server beside the service. */
import { once } from "node:events";
import { get } from "node:http";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { write } from "../support/installed.ts";
import { eventually } from "../support/wait.ts";
import { authhooks, fails, newProject, start } from "./support/command.ts";

const DEV = ["dev", "--port", "0", "--app", "shop", "--config", "shop.json"];
const SERVER = "console.log('Variables', JSON.stringify(process.env)); setInterval(() => {}, 1000);";
const mailer = {
  id: "mail",
  format: "postmark",
  headers: { "x-postmark-server-token": "${UNSET_API_KEY}" },
  events: ["OneTimeCodeRequested"],
  message: { from: "auth@shop.example", product: "${PRODUCT}" },
};
const configuration = { handlers: [mailer], retry: { scope: "failed" } };

let cwd = "";
beforeAll(async () => {
  cwd = await newProject();
  write(cwd, { "shop.json": configuration, ".env": 'PRODUCT="<i>Shop</i>"', "server.js": SERVER });
});

async function startDev() {
  const run = start([...DEV, "--", "node", "server.js"], { cwd, env: { AUTHHOOKS_TOKEN: "of-production" } });
  const stop = () => {
    run.child.kill();
    return run.closed;
  };
  onTestFinished(stop);
  await eventually(() => /Variables .*\n/.test(run.output) || run.child.exitCode !== null, "the server", 200_000);
  expect(run.output).toContain("Variables");
  const variables = JSON.parse(/Variables (.*)/.exec(run.output)[1]);
  async function api(method, path, body, token = /Admin token: (\S+)/.exec(run.output)[1]) {
    const init = { method, headers: { authorization: `Bearer ${token}` }, body: JSON.stringify(body) };
    return (await fetch(`${variables.AUTHHOOKS_URL}/v1/apps/shop${path}`, init)).json();
  }
  return { variables, api, stop };
}

test("the server gets a key that publishes, and any provider's mails stop in the local inbox", async () => {
  const { variables, api, stop } = await startDev();
  const { AUTHHOOKS_KEY, AUTHHOOKS_INBOX_URL: inbox } = variables;
  expect([variables.PRODUCT, variables.AUTHHOOKS_TOKEN]).toEqual(["<i>Shop</i>", undefined]);
  expect((await api("GET", "/handlers/mail")).url).toBe(`${inbox}/emails/0`);
  const events = [{ type: "OneTimeCodeRequested", payload: { email: "kim@shop.example", one_time_code: "481516" } }];
  await api("POST", "/events", { events }, AUTHHOOKS_KEY);
  const mails = async () => (await (await fetch(`${inbox}/emails`)).json()).data;
  const mail = await eventually(async () => (await mails())[0], "the mail", 60_000);
  expect(mail).toMatchObject({ to: ["kim@shop.example"], text: expect.stringContaining("481516") });

  const page = await (await fetch(inbox)).text();
  expect(page).toContain("&lt;i&gt;Shop");
  expect(page).not.toContain("<i>");
  const headers = { "content-type": "application/json", "idempotency-key": mail.id };
  const post = async (body) => (await fetch(`${inbox}/emails`, { method: "POST", headers, body })).status;
  expect([await post(JSON.stringify(mail)), await post("{"), (await mails()).length]).toEqual([200, 422, 1]);
  const [foreign] = await once(get(inbox, { headers: { host: "site.example:80" } }), "response");
  expect(foreign.resume().statusCode).toBe(403);

  await api("PATCH", "/handlers/mail", { max_per_second: 2 });
  const openPage = setInterval(() => mails().catch(() => {}), 200);
  onTestFinished(() => clearInterval(openPage));
  expect(await stop(), "the exit code, with the inbox page still polling").toBe(0);
  clearInterval(openPage);
  const again = await startDev();
  expect(await again.api("GET", "/handlers/mail")).toMatchObject({ max_per_second: 2 });
  expect((await again.api("GET", "/keys")).keys).toHaveLength(1);
  await again.stop();

  write(cwd, { "shop.json": { ...configuration, retention_days: 60 } });
  const changed = await startDev();
  expect(await changed.api("GET", "")).toMatchObject({ retention_days: 60, handlers: [{ max_per_second: null }] });
});

test.each([
  [["node", "-e", "process.exit(3)"], "has stopped"],
  [["no-such-program"], "no-such-program could not be started"],
])("when %j fails, the service stops too", async (command, cause) => {
  const { code, output } = await authhooks([...DEV, "--", ...command], { cwd });
  expect([code, output]).toEqual([1, expect.stringContaining(cause)]);
  await expect(fetch(/Dashboard: +(\S+)/.exec(output)[1])).rejects.toThrow();
});

test("a mistake in the options or in the file is named before the service starts", async () => {
  expect(await fails(["dev", "--app", "shop"], { cwd })).toContain("Give both --app and --config");
  expect(await fails(["dev", "8787"], { cwd })).toContain("Give both --app and --config");
  write(cwd, { "bad.json": { retention_day: 60 } });
  const { code, stdout, stderr } = await authhooks([...DEV, "--config", "bad.json"], { cwd });
  expect([code, stdout, stderr]).toEqual([1, "", expect.stringContaining("In bad.json, retention_day")]);
});
