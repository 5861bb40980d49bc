import { expect, test } from "vitest";
import { allScenarios } from "./scenarios/index.ts";
import { openSite } from "./support/d1.ts";
import { newEmail, ORIGIN, PASSWORD } from "./support/site.ts";

allScenarios(openSite);

test.each([
  ["JP", "JP"],
  ["XX", undefined],
])("on Workers the country comes from the request itself: %s", async (country, code) => {
  const site = await openSite();
  const body = JSON.stringify({ email: newEmail(), password: PASSWORD, name: "Ada" });
  const init = {
    method: "POST",
    headers: { origin: ORIGIN, "content-type": "application/json" },
    body,
    cf: { country },
  };
  const { context } = await site.watch(() => site.auth.handler(new Request(`${ORIGIN}/api/auth/sign-up/email`, init)));
  expect(context.geo_location_code).toBe(code);
});
