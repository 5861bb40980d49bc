/** Blocks or exempts the email address of a decision, or its domain, with one click. */

import type { AppDocument } from "../../config/app-config.ts";
import type { DecisionDetail } from "../../model/admin/decision-views.ts";
import { ServiceError } from "../../model/errors.ts";
import { readAddress } from "../../model/rules/email.ts";
import { occasionOf } from "../../model/rules/occasions.ts";
import type { Conditions, Rule } from "../../model/rules/schema.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig } from "../request/api-client.ts";
import { freeId, textOf } from "../request/forms.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { pagePath } from "../request/paths.ts";
import { Card, type Html } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { findRule, replacing, writeRules } from "./edits.ts";
import { occasionsInWords } from "./words.ts";

/** All of a side's conditions must hold. Beside another condition, an added address would mean something else. */
function hasOnlyEmail(conditions: Conditions | undefined): boolean {
  return Object.keys(conditions ?? {}).every((key) => key === "email");
}

/** What a block covers. Someone who may not sign up with an address may not change to it either. */
function occasionsFor(type: string): string[] {
  const occasion = occasionOf(type);
  return occasion === "sign_up" || occasion === "email_change" ? ["sign_up", "email_change"] : [occasion ?? type];
}

interface Props {
  c: PageContext;
  config: AppDocument;
  decision: DecisionDetail;
}

function Exemption({
  c,
  rule,
  entries,
  version,
}: {
  c: PageContext;
  rule: Rule;
  entries: string[];
  version: number;
}): Html {
  const path = pagePath(c, "rules", rule.id);
  if (!hasOnlyEmail(rule.unless)) {
    return (
      <p class="muted">
        <a href={path}>{rule.id}</a> exempts by other conditions, which must all hold, so it cannot also exempt an
        address.
      </p>
    );
  }
  return (
    <div class="row">
      {entries.map((entry) => (
        <Action to={`${path}/exempt`} fields={{ entry, version }}>
          Exempt {entry} from {rule.id}
        </Action>
      ))}
    </div>
  );
}

export function DecisionActions({
  c,
  config: { rules, version },
  decision: { type, email, new_email, steps },
}: Props): Html | null {
  // Rules judge a change by its new address alone.
  const address = readAddress((occasionOf(type) === "email_change" ? new_email : email) ?? "");
  if (!address || !c.var.viewer.canManage) return null;
  const entries = [`${address.local}@${address.domain}`, `@${address.domain}`];
  const objecting = rules.filter(({ id }) => steps.some(({ rule, outcome }) => rule === id && outcome !== "allowed"));
  const covered = occasionsInWords({ on: occasionsFor(type) }).toLowerCase();
  return (
    <Card title="Block or exempt" about={`This changes the rules at once. A block covers ${covered}.`}>
      <div class="row">
        {entries.map((entry) => (
          <Action to={pagePath(c, "block")} fields={{ entry, type, version }} look="danger">
            Block {entry}
          </Action>
        ))}
      </div>
      {objecting.map((rule) => (
        <Exemption c={c} rule={rule} entries={entries} version={version} />
      ))}
    </Card>
  );
}

function withEntry(conditions: Conditions | undefined, entry: string): Conditions {
  return { email: [...new Set([...(conditions?.email ?? []), entry])] };
}

/** Adds to the list that an earlier block began, unless that rule has since been changed to let some calls through. */
async function block(c: PageContext): Promise<Response> {
  const config = await readConfig(c);
  const entry = textOf(c.var.form, "entry");
  const on = occasionsFor(textOf(c.var.form, "type"));
  const isPlain = ({ mode, limit, unless, if: when }: Rule): boolean =>
    mode === "enforce" && !limit && !unless && hasOnlyEmail(when);
  const list = config.rules.find(
    (rule) => /^blocked(-\d+)?$/.test(rule.id) && String(rule.on) === String(on) && isPlain(rule),
  );
  const rule = { id: freeId(config.rules, "blocked"), on, ...list, if: withEntry(list?.if, entry) };
  const rules = list ? replacing(config, list, rule) : [rule, ...config.rules];
  await writeRules(c, config, rules);
  return redirectWithNotice(c, pagePath(c, "rules"), `The rule ${rule.id} now denies ${entry}.`);
}

async function exempt(c: PageContext): Promise<Response> {
  const config = await readConfig(c);
  const entry = textOf(c.var.form, "entry");
  const rule = findRule(config, param(c, "id"));
  if (!hasOnlyEmail(rule.unless)) throw new ServiceError("InvalidInput", `${rule.id} exempts by other conditions.`);
  const changed = { ...rule, unless: withEntry(rule.unless, entry) };
  await writeRules(c, config, replacing(config, rule, changed));
  return redirectWithNotice(
    c,
    pagePath(c, "rules"),
    `${entry} is now exempt from ${rule.id}. Other rules still apply.`,
  );
}

export function addDecisionActions(pages: Pages): void {
  pages.post("/admin/apps/:app/block", block);
  pages.post("/admin/apps/:app/rules/:id/exempt", exempt);
}
