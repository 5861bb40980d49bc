import { callApp } from "../../app-client.ts";
import { ruleTestSchema, ruleTestView } from "../../model/admin/rule-views.ts";
import { requireRelease3 } from "../request-release.ts";
import { type Api, addRoute, appParams } from "../route.ts";

export function addRuleRoutes(api: Api): void {
  addRoute(api, {
    operationId: "testRules",
    method: "post",
    path: "/v1/apps/{app}/rules/test",
    summary: "Ask what the rules would say to a call; nothing is counted or recorded",
    access: "read",
    params: appParams,
    body: ruleTestSchema,
    answer: ruleTestView,
    async handle({ env, params, body }) {
      await requireRelease3(env, params.app);
      return callApp(env, params.app, "testRules", body);
    },
  });
}
