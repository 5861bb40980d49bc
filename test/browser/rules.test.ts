import { expect, test } from "vitest";
import { eventually } from "../support/wait.ts";
import { useStage } from "./fixture.ts";
import { follow, press, textOf } from "./stage.ts";

const { api, decided, keyFor, trySignUp, visit } = await useStage();

test("an operator pastes a list, tries it, and then exempts and blocks from decisions", async () => {
  await api("PUT", "club", {});
  const signUp = (email) => trySignUp("club", { id: email, email }, { ip_address: "192.0.2.1" });
  const rules = async () => (await api("GET", "club")).rules;
  const page = await visit("/admin/apps/club/rules");

  await follow(page, "Stop a flood of sign-ups");
  await press(page, "Add rule");
  await follow(page, "Allow only some domains");
  const list = page.getByLabel("Unless the email address is one of");
  await list.fill("@shop.example\n<b>@");
  await press(page, "Add rule");
  expect(await list.getAttribute("aria-invalid")).toBe("true");
  await list.fill('Email\n"@shop.example";\n\nKim Lee <kim@x.example>');
  await press(page, "Add rule");
  expect(await textOf(page)).toContain("Left out 1 word of the pasted text, as headings or other columns: Email");
  expect(await rules()).toMatchObject([
    { id: "allowed-domains", unless: { email: ["@shop.example", "kim@x.example"] } },
    { id: "flood", limit: { count: 5, per: "ip", seconds: 3600 } },
  ]);

  await page.getByLabel("Email address").fill("jo@x.example");
  await press(page, "Try");
  expect(await textOf(page, "#tester")).toContain("Denied by allowed-domains");
  expect(await signUp("jo@x.example")).toBe(403);
  await eventually(async () => (await decided("club")).length === 1);
  await page.reload();
  await follow(page, "1 denied");
  await follow(page, "before_user_create");
  const decisionPage = page.url();
  await press(page, "Exempt jo@x.example from allowed-domains");
  expect(await signUp("jo@x.example")).toBe(200);
  for (const button of ["Block jo@x.example", "Block @x.example"]) {
    await page.goto(decisionPage);
    await press(page, button);
  }
  expect(await signUp("kim@x.example")).toBe(403);

  await press(page, "Move blocked down");
  await press(page, "Monitor blocked");
  expect((await rules())[1]).toMatchObject({
    id: "blocked",
    mode: "monitor",
    if: { email: ["jo@x.example", "@x.example"] },
  });
  await follow(page, "History");
  expect(await textOf(page)).toContain('rules.blocked.if.email added ["@x.example"]');

  const reader = await visit("/admin/apps/club/rules?email=kim@x.example&on=sign_up", {
    token: await keyFor("club", "read"),
  });
  expect(await textOf(reader, "#tester")).toContain("blocked only monitors, and would deny it");
  expect(await reader.locator("main").getByRole("button").allInnerTexts()).toEqual(["Try"]);
});

test("the decision about a change of address exempts and blocks the new address", async () => {
  await api("PUT", "moves", { rules: [{ id: "staff", unless: { email: ["shop.example"] } }] });
  const [old_identity, new_identity] = ["kim@shop.example", "kim@x.example"].map((id) => ({ id, login_id: id }));
  const payload = { user: { id: "kim", email: "kim@shop.example" }, old_identity, new_identity };
  await expect(api("POST", "moves/before", { type: "before_identity_update", payload })).rejects.toThrow(
    "WebHookDisallowed",
  );
  const { id } = await eventually(async () => (await decided("moves"))[0]);
  const page = await visit(`/admin/apps/moves/decisions/${id}`);
  const decisionPage = page.url();
  await press(page, "Exempt kim@x.example from staff");
  await page.goto(decisionPage);
  await press(page, "Block @x.example");
  expect((await api("GET", "moves")).rules).toMatchObject([
    { id: "blocked", on: ["sign_up", "email_change"], if: { email: ["@x.example"] } },
    { id: "staff", unless: { email: ["shop.example", "kim@x.example"] } },
  ]);
});

test("saving a rule as it is changes nothing", async () => {
  const conditions = {
    email: [" A@x.example", "a@x.example"],
    disposable: true,
    alias: true,
    ip: ["::1"],
    country: ["de"],
  };
  const rule = {
    id: "all",
    on: ["before_member_create", "login"],
    if: { ...conditions, filter: { "context.x": "a, b" } },
    unless: conditions,
    limit: { count: 2, per: "domain", seconds: 90 },
    message: 'No <b>"way"</b>',
    mode: "monitor",
  };
  const stored = await api("PUT", "same", { rules: [rule] });
  const page = await visit("/admin/apps/same/rules/all");
  await press(page, "Save rule");
  expect(await textOf(page)).toContain("Saved all.");
  expect(await api("GET", "same")).toEqual(stored);
  await follow(page, "all");
  await press(page, "Remove rule");
  expect((await api("GET", "same")).rules).toEqual([]);
});
