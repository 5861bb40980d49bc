/** The form of one rule, new or stored. */

import type { AppDocument } from "../../config/app-config.ts";
import { invalid, type ServiceError } from "../../model/errors.ts";
import type { Rule } from "../../model/rules/schema.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig } from "../request/api-client.ts";
import { freeId, submit, textOf, toForm } from "../request/forms.ts";
import { previewConfig, type Rehearsal } from "../request/mistakes.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import { Heading, LinkButton } from "../ui/blocks.tsx";
import { Action, Form, Hidden, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { findRule, replacing, writeRules } from "./edits.ts";
import { RuleFields } from "./form.tsx";
import { ruleFromForm, ruleToForm } from "./form-values.ts";
import { STARTS } from "./starts.ts";
import { ruleInWords } from "./words.ts";

async function showNew(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const config = await readConfig(c);
  const name = c.req.query("start") ?? c.var.form.get("start") ?? "";
  const start = STARTS.get(name);
  const rule = start ? { ...start.rule, id: freeId(config.rules, start.rule.id) } : { id: "" };
  const values = refusal ? c.var.form : ruleToForm(rule, config.version);
  const { canManage } = c.var.viewer;
  return render(
    c,
    { title: "Add rule", tab: "Rules", status: refusal?.status },
    <>
      <Heading title={start?.title ?? "Add rule"} about="Nothing changes until you add the rule." />
      <Form action={pagePath(c, "new-rule")} values={values} refusal={refusal} readOnly={!canManage}>
        {start && <Hidden fields={{ start: name }} />}
        <RuleFields isNew focus={refusal ? undefined : start?.focus} />
        {canManage && <Submit>Add rule</Submit>}
      </Form>
    </>,
  );
}

async function showStored(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const config = await readConfig(c);
  const rule = findRule(config, param(c, "id"));
  const path = pagePath(c, "rules", rule.id);
  const { canManage } = c.var.viewer;
  const actions = (
    <>
      <LinkButton href={withQuery(pagePath(c, "decisions"), { rule: rule.id })}>See its decisions</LinkButton>
      {canManage && (
        <Action to={`${path}/remove`} fields={{ version: config.version }} look="danger" confirm={`Remove ${rule.id}?`}>
          Remove rule
        </Action>
      )}
    </>
  );
  const values = refusal ? c.var.form : ruleToForm(rule, config.version);
  return render(
    c,
    { title: rule.id, tab: "Rules", status: refusal?.status },
    <>
      <Heading title={rule.id} about={ruleInWords(rule)} actions={actions} />
      <Form action={path} values={values} refusal={refusal} readOnly={!canManage}>
        <RuleFields isNew={false} />
        {canManage && <Submit>Save rule</Submit>}
      </Form>
    </>,
  );
}

/** A new rule without a limit goes before the limits, so that the calls which it denies use up none of them. */
function withNewRule({ rules }: AppDocument, rule: Partial<Rule>): object[] {
  if (rules.some(({ id }) => id === rule.id)) throw invalid("InvalidInput", [{ path: "id", message: "is taken" }]);
  const position = rule.limit ? rules.length : rules.findLastIndex(({ limit }) => !limit) + 1;
  return [...rules.slice(0, position), rule, ...rules.slice(position)];
}

async function add(c: PageContext): Promise<Response> {
  const config = await readConfig(c);
  const { rule, warnings } = ruleFromForm(c.var.form);
  warnings.push(...(await writeRules(c, config, withNewRule(config, rule))));
  return redirectWithNotice(c, pagePath(c, "rules"), `Added ${textOf(c.var.form, "id")}.`, warnings);
}

async function save(c: PageContext): Promise<Response> {
  const config = await readConfig(c);
  const stored = findRule(config, param(c, "id"));
  const { rule, warnings } = ruleFromForm(c.var.form, stored);
  const rules = replacing(config, stored, rule);
  warnings.push(...(await writeRules(c, config, rules)));
  return redirectWithNotice(c, pagePath(c, "rules"), `Saved ${stored.id}.`, warnings);
}

async function rehearse(c: PageContext): Promise<Rehearsal> {
  const config = await readConfig(c);
  const stored = config.rules.find(({ id }) => id === param(c, "id"));
  return {
    validValues: toForm({ id: freeId(config.rules, "rule"), on: "sign_up", "limit.count": 1, "limit.seconds": 60 }),
    async check(values) {
      const { rule } = ruleFromForm(values, stored);
      const rules = stored ? replacing(config, stored, rule) : withNewRule(config, rule);
      await previewConfig(c, { ...config, rules });
    },
  };
}

async function remove(c: PageContext): Promise<Response> {
  const config = await readConfig(c);
  const rule = findRule(config, param(c, "id"));
  await writeRules(
    c,
    config,
    config.rules.filter((other) => other !== rule),
  );
  return redirectWithNotice(c, pagePath(c, "rules"), `Removed ${rule.id}. The history can bring it back.`);
}

export function addRulePage(pages: Pages): void {
  const path = "/admin/apps/:app/rules/:id";
  pages.get("/admin/apps/:app/new-rule", (c) => showNew(c));
  pages.post("/admin/apps/:app/new-rule", submit(add, showNew, rehearse));
  pages.get(path, (c) => showStored(c));
  pages.post(path, submit(save, showStored, rehearse));
  pages.post(`${path}/remove`, remove);
}
