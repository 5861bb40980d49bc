import pLimit from "p-limit";
import { findHandler } from "../../config/revise.ts";
import type { TestView } from "../../model/admin/views.ts";
import type { ServiceError } from "../../model/errors.ts";
import { parseJson } from "../../model/json/json.ts";
import { REQUESTS_PER_INVOCATION } from "../../model/limits.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { kindOf } from "../messages/kinds.ts";
import { TestCard } from "../messages/test-card.tsx";
import { readConfig } from "../request/api-client.ts";
import { submit, textOf } from "../request/forms.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Alert, Card, type Html, Table } from "../ui/blocks.tsx";
import { Field, Form, Submit } from "../ui/fields.tsx";
import { formatDuration, plural } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { Json } from "../ui/values.tsx";
import { GoLive } from "./go-live.tsx";
import { HandlerHeading } from "./heading.tsx";
import { type Described, describe } from "./state.ts";

/** In place of a type's name. A receiver that lacks a function for just one BEFORE type still locks users out. */
const EVERY_BEFORE_TYPE = "*";
/** One request may make only so many others. */
const MAX_TESTS = 20;

type Tested = TestView & { type?: string };

function describeOutcome({ ok, is_allowed, misconfigured }: TestView): string {
  if (misconfigured) return "The receiver is misconfigured";
  if (!ok) return "The test failed";
  if (is_allowed === undefined) return "The handler accepted the event";
  return `The handler ${is_allowed ? "allowed" : "denied"} the operation`;
}

function Outcomes({ tests, untested }: { tests: Tested[]; untested: number }): Html {
  const about = untested > 0 ? `${plural(untested, "more type")} must be tested one by one.` : undefined;
  return (
    <Card flush title={`${tests.filter(({ ok }) => ok).length} of ${tests.length} types passed`} about={about}>
      <Table columns={["Type", "Outcome"]} stacked>
        {tests.map((test) => (
          <tr>
            <td>
              <code>{test.type}</code>
            </td>
            <td class={test.ok ? "muted" : "bad toned"}>{describeOutcome(test)}</td>
          </tr>
        ))}
      </Table>
    </Card>
  );
}

function Exchange({ test, isMessage }: { test: TestView; isMessage: boolean }): Html {
  const { ok, error, warnings = [], duration_ms, request, response } = test;
  const headers = Object.entries(request.headers).map(([name, value]) => `${name}: ${value}`);
  const answer = (error ?? `answered with status ${response?.status_code}`).replace(/\.$/, "");
  return (
    <>
      <Alert
        tone={ok ? "good" : "bad"}
        title={ok && isMessage ? "The provider accepted the message" : describeOutcome(test)}
      >
        After {formatDuration(duration_ms)}: {answer}.
      </Alert>
      {warnings.map((warning) => (
        <Alert tone="warn">{warning}</Alert>
      ))}
      <div class="columns even">
        <Card title="Response" about={response ? `Status ${response.status_code}` : "None came"}>
          {response?.body ? <pre>{response.body}</pre> : <p class="muted">No body.</p>}
        </Card>
        <Card title="Request" about={`POST ${request.url}`}>
          <pre>{headers.join("\n")}</pre>
          <Json of={parseJson(request.body)} />
        </Card>
      </div>
    </>
  );
}

async function readHandler(c: PageContext): Promise<Described> {
  const config = await readConfig(c);
  return describe(config, findHandler(config.handlers, param(c, "id")));
}

function show(
  c: PageContext,
  handler: Described,
  tests: Tested[] = [],
  refusal?: ServiceError,
): Promise<Response> | Response {
  const { beforeTypes, afterTypes } = handler;
  const kind = kindOf(handler.format);
  const every = beforeTypes.length > 1 ? [[EVERY_BEFORE_TYPE, "Every BEFORE type"] as const] : [];
  const shown = tests.find(({ ok }) => !ok) ?? tests.find(({ warnings }) => warnings) ?? tests[0];
  const decided = tests.filter(({ type }) => type !== undefined && beforeTypes.includes(type));
  const passed = decided.length === Math.min(beforeTypes.length, MAX_TESTS) ? "passed" : "untested";
  return render(
    c,
    { title: `Test ${handler.id}`, tab: "Handlers", status: refusal?.status },
    <>
      <HandlerHeading c={c} url={handler.url} format={handler.format} current="Test" />
      <GoLive c={c} handler={handler} step={decided.every(({ ok }) => ok) ? passed : "failed"} />
      {kind ? (
        <TestCard c={c} id={handler.id} kind={kind} types={afterTypes} refusal={refusal} />
      ) : (
        <Card
          title="Send a test"
          about="A sample event, signed like a real one and marked test: true. Nothing is stored."
        >
          <Form action={pagePath(c, "handlers", handler.id, "test")} values={c.var.form} refusal={refusal}>
            <div class="fields">
              <Field name="type" label="Type" options={[...every, ...beforeTypes, ...afterTypes]} />
            </div>
            <Submit>Send test</Submit>
          </Form>
        </Card>
      )}
      {tests.length > 1 && <Outcomes tests={tests} untested={beforeTypes.length - tests.length} />}
      {shown && <Exchange test={shown} isMessage={kind !== undefined} />}
    </>,
  );
}

async function sendTests(c: PageContext): Promise<Response> {
  const handler = await readHandler(c);
  const chosen = c.var.form.get("type") ?? undefined;
  const types = chosen === EVERY_BEFORE_TYPE ? handler.beforeTypes.slice(0, MAX_TESTS) : [chosen];
  const path = apiPath(c, "handlers", handler.id, "test");
  const tests = await pLimit(REQUESTS_PER_INVOCATION).map(types, async (type) => ({
    ...(await c.var.api.call<TestView>("POST", path, { body: { type, to: textOf(c.var.form, "to") || undefined } })),
    type,
  }));
  return show(c, handler, tests);
}

export function addHandlerTestPage(pages: Pages): void {
  const path = "/admin/apps/:app/handlers/:id/test";
  pages.get(path, async (c) => show(c, await readHandler(c)));
  pages.post(
    path,
    submit(sendTests, async (c, refusal) => show(c, await readHandler(c), [], refusal)),
  );
}
