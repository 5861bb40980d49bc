import { findHandler } from "../../config/revise.ts";
import type { TestView } from "../../model/admin/views.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import { parseJson } from "../../model/json/json.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig } from "../request/api-client.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Alert, Card, type Html } from "../ui/blocks.tsx";
import { Field, Form, Submit } from "../ui/fields.tsx";
import { formatDuration } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { Json } from "../ui/values.tsx";
import { HandlerHeading } from "./heading.tsx";

function Exchange({ test: { ok, error, is_allowed, duration_ms, request, response } }: { test: TestView }): Html {
  const decision =
    is_allowed === undefined ? "accepted the event" : `${is_allowed ? "allowed" : "denied"} the operation`;
  const headers = Object.entries(request.headers).map(([name, value]) => `${name}: ${value}`);
  return (
    <>
      <Alert tone={ok ? "good" : "bad"} title={ok ? `The handler ${decision}` : "The test failed"}>
        After {formatDuration(duration_ms)}: {error ?? `answered with status ${response?.status_code}`}.
      </Alert>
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

async function show(c: PageContext, test?: TestView): Promise<Response> {
  const config = await readConfig(c);
  const handler = findHandler(config.handlers, param(c, "id"));
  return render(
    c,
    { title: `Test ${handler.id}`, tab: "Handlers" },
    <>
      <HandlerHeading c={c} url={handler.url} current="Test" />
      <Card
        title="Send a test"
        about="A sample event, signed like a real one and marked test: true. Nothing is stored."
      >
        <Form action={pagePath(c, "handlers", handler.id, "test")} values={c.var.form}>
          <div class="fields">
            <Field name="type" label="Type" options={subscribedTypes(config, handler).map(({ name }) => name)} />
          </div>
          <Submit>Send test</Submit>
        </Form>
      </Card>
      {test && <Exchange test={test} />}
    </>,
  );
}

export function addHandlerTestPage(pages: Pages): void {
  const path = "/admin/apps/:app/handlers/:id/test";
  pages.get(path, (c) => show(c));
  pages.post(path, async (c) => {
    const body = { type: c.var.form.get("type") ?? undefined };
    return show(c, await c.var.api.call("POST", apiPath(c, "handlers", param(c, "id"), "test"), { body }));
  });
}
