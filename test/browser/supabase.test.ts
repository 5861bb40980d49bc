import { readFileSync } from "node:fs";
import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { useStage } from "./fixture.ts";
import { follow, press, textOf } from "./stage.ts";

const { api, visit, questions } = await useStage();

const SECRET = `whsec_${btoa("a made-up secret for the browser")}`;
const AUTH_URL = "https://abcdefgh.supabase.co/auth/v1";
const { body } = JSON.parse(readFileSync("test/service/supabase/requests.json", "utf8"))["sign-up"];

async function signUpStatus(url, secret) {
  const now = new Date();
  const headers = {
    "webhook-id": "id",
    "webhook-timestamp": String(Math.floor(now.getTime() / 1000)),
    "webhook-signature": new Webhook(secret).sign("id", now, body),
  };
  return (await fetch(url, { method: "POST", headers, body })).status;
}

test("the Supabase page gives the URL, takes the secret, shows what was heard, and disconnects", async () => {
  await api("PUT", "base", { rules: [{ id: "ban", on: ["login"], if: { email: ["lee@shop.example"] } }] });
  const page = await visit("/admin/apps/base/settings");
  await follow(page, "Set up Supabase");
  const url = await textOf(page, "#hook-url");
  expect(await textOf(page)).toContain("Add a mail handler before you turn on Send Email");
  expect(await textOf(page)).toContain('The rule "ban" does not guard');

  await page.getByLabel("Hook secret").fill(`v1,${SECRET}`);
  await page.getByLabel("Auth URL").fill("https://abcdefgh.supabase.co");
  await press(page, "Save");
  expect(await textOf(page, '[id="field-sources.supabase.auth_url-note"]')).toContain(`must be ${AUTH_URL}`);
  expect(await page.content()).not.toContain(SECRET);
  await page.getByLabel("Hook secret").fill(`v1,${SECRET}`);
  await page.getByLabel("Auth URL").fill(AUTH_URL);
  await press(page, "Save");

  // Neither form has the secret, and both keep it.
  await press(page, "Save");
  await follow(page, "Settings");
  await press(page, "Save settings");
  expect(await api("GET", "base")).toMatchObject({ version: 2, sources: { supabase: { auth_url: AUTH_URL } } });

  await follow(page, "See Supabase's hooks");
  const row = page.getByRole("row", { name: "Before User Created" });
  expect(await row.innerText()).toContain("Not heard yet");
  expect([await signUpStatus(url, SECRET), await signUpStatus(url, `whsec_${btoa("x".repeat(32))}`)]).toEqual([
    200, 401,
  ]);
  await page.getByText("The signature matched no secret").waitFor();
  await row.locator("time").waitFor();

  await press(page, "Disconnect");
  expect(questions.at(-1)).toContain("Turn the hooks off in Supabase first");
  expect(await signUpStatus(url, SECRET)).toBe(401);
});
