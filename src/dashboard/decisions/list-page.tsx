import { typesOf } from "../../model/events/catalog.ts";
import { type PageContext, type Pages, queryOf } from "../context.ts";
import { readConfig } from "../request/api-client.ts";
import { filledIn, listOrRefusal } from "../request/lists.ts";
import { pagePath } from "../request/paths.ts";
import { Card, Empty, Heading } from "../ui/blocks.tsx";
import { Field } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { ANY, COMMON_FILTERS, CommonFilterFields, FilterCard, NoMatch, Pager } from "../ui/lists.tsx";
import { DecisionTable, readDecisions, Unrecorded, WHAT_IS_RECORDED } from "./rows.tsx";

const PAGE_SIZE = 50;

async function show(c: PageContext): Promise<Response> {
  const values = queryOf(c);
  const filter = filledIn(values, ["outcome", "rule", ...COMMON_FILTERS]);
  const [config, { list, refusal }] = await Promise.all([
    readConfig(c),
    listOrRefusal(readDecisions(c, { ...filter, limit: PAGE_SIZE, cursor: values.get("cursor") })),
  ]);
  const types = typesOf(config).flatMap(({ name, blocking }) => (blocking ? [name] : []));
  const path = pagePath(c, "decisions");
  return render(
    c,
    { title: "Decisions", tab: "Decisions", status: refusal?.status },
    <>
      <Heading
        title="Decisions"
        about={`What rules and BEFORE handlers answered, newest first. ${WHAT_IS_RECORDED[config.before.log]}`}
      />
      <Unrecorded of={list?.unrecorded} />
      <FilterCard path={path} values={values} refusal={refusal}>
        <Field name="outcome" label="Outcome" options={[ANY, "denied", "failed", "allowed"]} />
        {(filter.rule || config.rules.length > 0) && (
          <Field name="rule" label="Rule" options={[ANY, ...config.rules.map(({ id }) => id)]} />
        )}
        <CommonFilterFields types={types} handlers={config.handlers} filter={filter} />
      </FilterCard>
      {list && (
        <Card flush>
          {list.decisions.length > 0 ? (
            <DecisionTable c={c} decisions={list.decisions} />
          ) : Object.keys(filter).length > 0 || list.next_cursor ? (
            <NoMatch path={path} noun="decision" more={list.next_cursor !== null} />
          ) : (
            <Empty title="No decisions yet">
              A refused sign-in shows here within seconds, with who refused it and why.
            </Empty>
          )}
        </Card>
      )}
      <Pager c={c} name="decisions" filter={filter} next={list?.next_cursor} />
    </>,
  );
}

export function addDecisionsPage(pages: Pages): void {
  pages.get("/admin/apps/:app/decisions", show);
}
