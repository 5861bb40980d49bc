import type { AppDocument } from "../../config/app-config.ts";
import type { StatsView } from "../../model/admin/stats-views.ts";
import type { PageContext } from "../context.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import { ModeBadge } from "../rules/mode-badge.tsx";
import { Card, type Html, Table } from "../ui/blocks.tsx";
import { formatCount } from "../ui/format.ts";

const RULES_SHOWN = 10;

/** The rules that matched most in the period come first. */
export function RuleTable({ c, config, stats }: { c: PageContext; config: AppDocument; stats: StatsView }): Html {
  const rules = stats.rules.toSorted((a, b) => b.denied + b.would_deny - a.denied - a.would_deny);
  const monitored = new Set(config.rules.flatMap(({ id, mode }) => (mode === "monitor" ? id : [])));
  const decisions = (rule: string, count: number): Html | string =>
    count === 0 ? "0" : <a href={withQuery(pagePath(c, "decisions"), { rule })}>{formatCount(count)}</a>;
  return (
    <Card flush>
      <Table columns={["Rule", "Mode", ["Denied", "number"], ["Would deny", "number"]]}>
        {rules.slice(0, RULES_SHOWN).map(({ id, denied, would_deny }) => (
          <tr>
            <td>
              <a class="name" href={pagePath(c, "rules", id)}>
                {id}
              </a>
            </td>
            <td>
              <ModeBadge monitors={monitored.has(id)} />
            </td>
            <td class="number">{decisions(id, denied)}</td>
            <td class="number">{decisions(id, would_deny)}</td>
          </tr>
        ))}
        {rules.length > RULES_SHOWN && (
          <tr>
            <td colspan={4}>
              <a href={pagePath(c, "rules")}>All {rules.length} rules</a>
            </td>
          </tr>
        )}
      </Table>
    </Card>
  );
}
