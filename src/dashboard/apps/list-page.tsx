import { invalid, type ServiceError } from "../../model/errors.ts";
import { databaseNames } from "../../platform/env.ts";
import { WeakAdminToken } from "../access/weak-token.tsx";
import type { PageContext, Pages } from "../context.ts";
import { idOf, submit, textOf } from "../request/forms.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { appPage, withQuery } from "../request/paths.ts";
import { Alert, Card, Empty, Heading, LinkButton, Table } from "../ui/blocks.tsx";
import { Field, Form, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { appRow, type ListedApp } from "./row.tsx";

/** Each row costs calls to its app. */
const PAGE_SIZE = 20;
/** A reset link is usually good for an hour. */
const SECRET_TTL_SECONDS = 3600;

interface AppList {
  apps: ListedApp[];
  next_cursor: string | null;
}

function serviceWarnings({ var: { api } }: PageContext): Promise<string[]> {
  return api.get<{ warnings: string[] }>("/health").then(
    ({ warnings }) => warnings,
    (error: Error) => [error.message],
  );
}

async function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const { api, form } = c.var;
  const [{ apps, next_cursor }, warnings] = await Promise.all([
    api.get<AppList>("/v1/apps", { limit: PAGE_SIZE, cursor: c.req.query("cursor") }),
    serviceWarnings(c),
  ]);
  const rows = await Promise.all(apps.map((app) => appRow(c, app)));
  const databases = databaseNames(c.env);
  return render(
    c,
    { title: "Apps", status: refusal?.status },
    <>
      <Heading title="Apps" about="Each app has its own handlers, secrets and events." />
      <WeakAdminToken c={c} />
      {warnings.map((warning) => (
        <Alert tone="warn">{warning}</Alert>
      ))}
      <Card flush>
        {apps.length === 0 ? (
          <Empty title="No apps yet">Create one below for each auth service that will send events.</Empty>
        ) : (
          <Table
            columns={[
              "App",
              "Health",
              ["Delivered, 24 h", "number wide"],
              ["Gave up, 24 h", "number wide"],
              ["Backlog", "number"],
              ["Created", "number wide"],
            ]}
          >
            {rows}
          </Table>
        )}
      </Card>
      {next_cursor && (
        <div>
          <LinkButton href={withQuery("/admin", { cursor: next_cursor })}>More apps</LinkButton>
        </div>
      )}
      <Card title="New app">
        <Form action="/admin" values={form} refusal={refusal}>
          <div class="fields">
            <Field name="id" label="Id" placeholder="shop" hint="Lowercase letters, digits, _ and -." required />
            {databases.length > 1 && <Field name="database" label="Database" options={databases} />}
          </div>
          <Submit>Create app</Submit>
        </Form>
      </Card>
    </>,
  );
}

async function create(c: PageContext): Promise<Response> {
  const id = idOf(c.var.form);
  const body = {
    database: textOf(c.var.form, "database") || undefined,
    secret_ttl_seconds: SECRET_TTL_SECONDS,
    retry: { scope: "failed" },
  };
  // Version 0 is an app that does not exist, so this cannot replace one that does.
  await c.var.api.call("PUT", `/v1/apps/${id}`, { body, ifMatch: "0" }).catch((error: ServiceError) => {
    throw error.reason === "VersionMismatch" ? invalid("InvalidInput", [{ path: "id", message: "is taken" }]) : error;
  });
  return redirectWithNotice(
    c,
    appPage(id),
    `Created ${id}. It wipes tokens and codes from its events after an hour; the settings can change that.`,
  );
}

export function addAppsPage(pages: Pages): void {
  pages.get("/admin", (c) => (c.var.viewer.app ? c.redirect(appPage(c.var.viewer.app)) : show(c)));
  pages.post("/admin", submit(create, show));
}
