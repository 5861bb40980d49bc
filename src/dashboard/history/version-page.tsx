import type { AppDocument } from "../../config/app-config.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig, writeConfig } from "../request/api-client.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Card, Heading } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { Json } from "../ui/values.tsx";
import { Changes } from "./changes.tsx";

async function show(c: PageContext): Promise<Response> {
  const [current, shown] = await Promise.all([
    readConfig(c),
    c.var.api.get<AppDocument>(apiPath(c, "versions", param(c, "version"))),
  ]);
  const { database, spare_databases } = current;
  const isPast = shown.version !== current.version;
  const title = `Version ${shown.version}`;
  const restore = (
    <Action to={pagePath(c, "history", shown.version, "restore")} fields={{ version: current.version }} look="primary">
      Restore this version
    </Action>
  );
  return render(
    c,
    { title, tab: "History" },
    <>
      <Heading
        title={title}
        about={isPast ? `Version ${current.version} is in force.` : "This version is in force."}
        actions={isPast && c.var.viewer.canManage && restore}
      />
      {isPast && (
        <Card
          title="What a restore would change"
          about="Handlers keep their current secrets, and the app its databases."
        >
          <Changes from={current} to={{ ...shown, database, spare_databases }} none="Nothing" />
        </Card>
      )}
      <Card title="Configuration">
        <Json of={shown} />
      </Card>
    </>,
  );
}

async function restore(c: PageContext): Promise<Response> {
  const version = param(c, "version");
  const path = apiPath(c, "versions", version, "restore");
  const { handlers, warnings } = await writeConfig<AppDocument>(c, "POST", path);
  const newSecrets = handlers.filter(({ secret }) => secret).map(({ id }) => `${id} is back with a new secret.`);
  const notice = [`Restored version ${version}.`, ...newSecrets].join(" ");
  return redirectWithNotice(c, pagePath(c, "history"), notice, warnings);
}

export function addVersionPage(pages: Pages): void {
  pages.get("/admin/apps/:app/history/:version", show);
  pages.post("/admin/apps/:app/history/:version/restore", restore);
}
