import type { StatsView } from "../../model/admin/stats-views.ts";
import { invalid, type ServiceError } from "../../model/errors.ts";
import { databaseNames } from "../../platform/env.ts";
import type { PageContext, Pages } from "../context.ts";
import { idOf, submit, textOf } from "../request/forms.ts";
import { appPage, withQuery } from "../request/paths.ts";
import { redirectWithNotice } from "../request/session.ts";
import { Alert, Card, Empty, Heading, type Html, LinkButton, Table } from "../ui/blocks.tsx";
import { Field, Form, Submit } from "../ui/fields.tsx";
import { formatCount, plural, sumOf } from "../ui/format.ts";
import { render } from "../ui/layout.tsx";
import { Status, Time } from "../ui/values.tsx";

/** Each row costs a call to its app. */
const PAGE_SIZE = 20;
const WORST_FIRST = ["unhealthy", "failing", "healthy", "paused"] as const;

interface AppList {
  apps: { id: string; created_at: string }[];
  next_cursor: string | null;
}

function AppRow({ id, created_at, stats }: AppList["apps"][number] & { stats?: StatsView }): Html {
  const handlers = stats?.handlers ?? [];
  const health = WORST_FIRST.find((wanted) => handlers.some((handler) => handler.health === wanted)) ?? "unused";
  const gaveUp = sumOf(handlers, ({ after }) => after.gave_up);
  return (
    <tr>
      <td>
        <a class="name" href={appPage(id)}>
          {id}
        </a>
        <small>{stats ? plural(handlers.length, "handler") : "Does not answer"}</small>
      </td>
      <td>{stats && <Status of={health} />}</td>
      <td class="number wide">{formatCount(sumOf(handlers, ({ after }) => after.succeeded))}</td>
      <td class={`number wide ${gaveUp > 0 ? "bad toned" : ""}`}>{formatCount(gaveUp)}</td>
      <td class="number">{formatCount(stats?.backlog.open_deliveries ?? 0)}</td>
      <td class="number wide muted">
        <Time at={created_at} />
      </td>
    </tr>
  );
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
  const stats = await Promise.all(apps.map(({ id }) => api.get<StatsView>(`/v1/apps/${id}/stats`).catch(() => {})));
  const databases = databaseNames(c.env);
  return render(
    c,
    { title: "Apps", status: refusal?.status },
    <>
      <Heading title="Apps" about="Each app has its own handlers, secrets and events." />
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
            {apps.map((app, index) => (
              <AppRow {...app} stats={stats[index] ?? undefined} />
            ))}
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
            {databases.length > 1 && (
              <Field name="database" label="Database" options={databases} hint="It cannot be changed later." />
            )}
          </div>
          <Submit>Create app</Submit>
        </Form>
      </Card>
    </>,
  );
}

async function create(c: PageContext): Promise<Response> {
  const id = idOf(c.var.form);
  const body = { database: textOf(c.var.form, "database") || undefined };
  // Version 0 is an app that does not exist, so this cannot replace one that does.
  await c.var.api.call("PUT", `/v1/apps/${id}`, { body, ifMatch: "0" }).catch((error: ServiceError) => {
    throw error.reason === "VersionMismatch" ? invalid("InvalidInput", [{ path: "id", message: "is taken" }]) : error;
  });
  return redirectWithNotice(c, appPage(id), `Created ${id}.`);
}

export function addAppsPage(pages: Pages): void {
  pages.get("/admin", (c) => (c.var.viewer.app ? c.redirect(appPage(c.var.viewer.app)) : show(c)));
  pages.post("/admin", submit(create, show));
}
