/** What the pages that change rules share. */
import type { AppDocument } from "../../config/app-config.ts";
import { ServiceError } from "../../model/errors.ts";
import type { Rule } from "../../model/rules/schema.ts";
import type { PageContext } from "../context.ts";
import { writeConfig } from "../request/api-client.ts";
import { apiPath } from "../request/paths.ts";

export function findRule({ rules }: AppDocument, id: string): Rule {
  const rule = rules.find((candidate) => candidate.id === id);
  if (rule) return rule;
  throw new ServiceError("RouteNotFound", "The app has no such rule. It may have been removed; see the history.");
}

export function replacing({ rules }: AppDocument, old: Rule, changed: object): object[] {
  return rules.map((rule) => (rule === old ? changed : rule));
}

/** Gives the write's warnings. */
export async function writeRules(c: PageContext, config: AppDocument, rules: readonly object[]): Promise<string[]> {
  return (await writeConfig(c, "PUT", apiPath(c), { ...config, rules })).warnings;
}
