import { expect, onTestFinished, test } from "vitest";
import { completeContext } from "../../../src/model/calls/call-schemas.ts";
import { sampleContext, samplePayload } from "../../../src/model/events/samples.ts";
import { allScenarios } from "./scenarios/index.ts";
import { openSite } from "./support/d1.ts";
import { newEmail, ORIGIN, PASSWORD } from "./support/site.ts";

const ENTITIES = ["user", "identity", "session", "organization", "member", "invitation", "api_key", "context"];
/** Fields that only some events of a type have, such as those of an OAuth identity in place of an email address. */
const OCCASIONAL = [
  ...["is_verified", "is_disabled", "verify_info", "is_removed", "phone_number", "organization_id"],
  ...["is_deleted", "is_anonymous", "phone_number", "role", "team"].map((field) => `user.${field}`),
  ...["identity.provider_id", "identity.provider_user_id"],
];

function fieldsOf(object) {
  return Object.entries(object).flatMap(([key, value]) => [
    key,
    ...(ENTITIES.includes(key) ? Object.keys(value).map((inner) => `${key}.${inner}`) : []),
  ]);
}

/** Whatever a scenario makes the plugin send, `trigger` and the dashboard's test have a sample of. */
function expectSamplesToCover({ calls }) {
  for (const { context, events, ...question } of calls) {
    for (const { type, payload } of events ?? [question]) {
      const sample = { ...samplePayload(type), context: completeContext(sampleContext({}, "app"), 0) };
      const known = [...fieldsOf(sample), ...OCCASIONAL];
      const lacking = fieldsOf({ ...payload, context }).filter((field) => !known.includes(field));
      expect(lacking, `fields that the sample of ${type} lacks`).toEqual([]);
    }
  }
}

allScenarios(async (options) => {
  const site = await openSite(options);
  onTestFinished(() => expectSamplesToCover(site));
  return site;
});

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
