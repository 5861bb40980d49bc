import type { AppDocument } from "../../config/app-config.ts";
import type { RuleStats } from "../../model/admin/rule-views.ts";
import { ServiceError } from "../../model/errors.ts";
import type { Rule } from "../../model/rules/schema.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig, readStats } from "../request/api-client.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import { Card, Empty, Heading, type Html, LinkButton, Table } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { PeriodSwitch } from "../ui/figures.tsx";
import { formatCount } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { findRule, replacing, writeRules } from "./edits.ts";
import { ModeBadge } from "./mode-badge.tsx";
import { STARTS } from "./starts.ts";
import { runTrial, Tester } from "./tester.tsx";
import { occasionsInWords, ruleInWords } from "./words.ts";

interface RowProps {
  c: PageContext;
  config: AppDocument;
  rule: Rule;
}

function Controls({ c, config: { rules, version }, rule }: RowProps): Html {
  const path = pagePath(c, "rules", rule.id);
  const move = (direction: string, arrow: string, last: Rule | undefined): Html => (
    <Action
      to={`${path}/move`}
      fields={{ direction, version }}
      label={`Move ${rule.id} ${direction}`}
      disabled={last === rule}
    >
      {arrow}
    </Action>
  );
  const [mode, text] = rule.mode === "monitor" ? ["enforce", "Enforce"] : ["monitor", "Monitor"];
  return (
    <div class="row">
      {move("up", "↑", rules[0])}
      {move("down", "↓", rules.at(-1))}
      <Action to={`${path}/mode`} fields={{ mode, version }} label={`${text} ${rule.id}`}>
        {text}
      </Action>
      <LinkButton href={path}>Edit</LinkButton>
    </div>
  );
}

function RuleRow({ stats, ...props }: RowProps & { stats: RuleStats | undefined }): Html {
  const { c, rule } = props;
  const { denied = 0, would_deny = 0, warnings = [] } = stats ?? {};
  const monitors = rule.mode === "monitor";
  const counts = [
    (denied > 0 || !monitors) && `${formatCount(denied)} denied`,
    (would_deny > 0 || monitors) && `${formatCount(would_deny)} would be denied`,
  ];
  return (
    <tr>
      <td>
        <a class="name" href={pagePath(c, "rules", rule.id)}>
          {rule.id}
        </a>
        <div>{ruleInWords(rule)}</div>
        <small>{occasionsInWords(rule)}</small>
        {warnings.map((warning) => (
          <small class="warn toned">{warning}</small>
        ))}
      </td>
      <td>
        <ModeBadge monitors={monitors} />
      </td>
      <td class="number">
        <a href={withQuery(pagePath(c, "decisions"), { rule: rule.id })}>{counts.filter(Boolean).join(", ")}</a>
      </td>
      <td>{c.var.viewer.canManage && <Controls {...props} />}</td>
    </tr>
  );
}

function Starts({ c }: { c: PageContext }): Html {
  const path = pagePath(c, "new-rule");
  return (
    <Card title="Add a rule" actions={<LinkButton href={path}>Write your own</LinkButton>}>
      <ul class="starts">
        {[...STARTS].map(([start, { title, about }]) => (
          <li>
            <a href={withQuery(path, { start })}>{title}</a>
            <small>{about}</small>
          </li>
        ))}
      </ul>
    </Card>
  );
}

async function show(c: PageContext): Promise<Response> {
  const [config, stats, trial] = await Promise.all([
    readConfig(c),
    readStats(c, { window: c.req.query("window") }),
    runTrial(c),
  ]);
  const hasRules = config.rules.length > 0;
  return render(
    c,
    { title: "Rules", tab: "Rules", status: trial instanceof ServiceError ? trial.status : undefined },
    <>
      <Heading
        title="Rules"
        about="Rules are checked from the top, before any handler. The first denial ends the call."
        actions={hasRules && <PeriodSwitch path={pagePath(c, "rules")} current={stats.window} />}
      />
      <Card flush>
        {hasRules ? (
          <Table columns={["Rule", "Mode", ["Calls", "number"], ""]} stacked>
            {config.rules.map((rule) => (
              <RuleRow c={c} config={config} rule={rule} stats={stats.rules.find(({ id }) => id === rule.id)} />
            ))}
          </Table>
        ) : (
          <Empty title="No rules yet">A rule refuses sign-ups or logins, with no handler to write.</Empty>
        )}
      </Card>
      {c.var.viewer.canManage && <Starts c={c} />}
      {hasRules && <Tester c={c} config={config} trial={trial} />}
    </>,
  );
}

async function move(c: PageContext): Promise<Response> {
  const config = await readConfig(c);
  const rule = findRule(config, param(c, "id"));
  const from = config.rules.indexOf(rule);
  const to = c.var.form.get("direction") === "up" ? Math.max(from - 1, 0) : from + 1;
  const rules = config.rules.toSpliced(from, 1).toSpliced(to, 0, rule);
  await writeRules(c, config, rules);
  return redirectWithNotice(c, pagePath(c, "rules"), `${rule.id} is now number ${rules.indexOf(rule) + 1}.`);
}

async function setMode(c: PageContext): Promise<Response> {
  const config = await readConfig(c);
  const rule = findRule(config, param(c, "id"));
  const mode = c.var.form.get("mode");
  await writeRules(c, config, replacing(config, rule, { ...rule, mode }));
  const effect = mode === "monitor" ? "only monitors now, and refuses nobody" : "is enforced now";
  return redirectWithNotice(c, pagePath(c, "rules"), `${rule.id} ${effect}.`);
}

export function addRulesPage(pages: Pages): void {
  const path = "/admin/apps/:app/rules";
  pages.get(path, show);
  pages.post(`${path}/:id/move`, move);
  pages.post(`${path}/:id/mode`, setMode);
}
