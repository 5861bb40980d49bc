/** How a handler is doing, and below that its settings. */
import { findHandler } from "../../config/revise.ts";
import type { HandlerInput } from "../../config/schema.ts";
import type { ServiceError } from "../../model/errors.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig, readStats, writeConfig } from "../request/api-client.ts";
import { submit } from "../request/forms.ts";
import type { Rehearsal } from "../request/mistakes.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Card, type Html, Live } from "../ui/blocks.tsx";
import { Action, Form, Submit } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { activityOf } from "./activity.tsx";
import { describeMatches } from "./filter-matches.ts";
import { HandlerFields } from "./form.tsx";
import { handlerFromForm, handlerToForm } from "./form-values.ts";
import { HandlerHeading } from "./heading.tsx";
import { previewHandler } from "./preview.ts";
import { type Described, describe, handlerStates, operationsOf, whilePaused } from "./state.ts";

const REFRESH_SECONDS = 10;

function Remove({ path, handler }: { path: string; handler: Described }): Html {
  const unchecked =
    handler.beforeTypes.length > 0 ? ` Operations will go through unchecked by it (${operationsOf(handler)}).` : "";
  const button = (
    <Action to={`${path}/delete`} look="danger" confirm={`Remove ${handler.id} and its secret?${unchecked}`}>
      Remove handler
    </Action>
  );
  return (
    <Card
      flush
      title="Remove"
      about="Its secret is lost for good. To stop it for a while, pause it."
      actions={button}
    />
  );
}

async function show(c: PageContext, refusal?: ServiceError): Promise<Response> {
  const id = param(c, "id");
  const [config, stats] = await Promise.all([
    readConfig(c),
    readStats(c, { window: c.req.query("window"), handler: id }),
  ]);
  const stored = findHandler(config.handlers, id);
  const handler = findHandler(handlerStates(config, stats), id);
  const { canManage } = c.var.viewer;
  const path = pagePath(c, "handlers", id);
  const values = refusal ? c.var.form : handlerToForm(stored, config.version);
  // A refused form comes back alone, so that the refusal is on the first screen.
  const [activity, matches] = refusal
    ? []
    : await Promise.all([activityOf(c, handler, stats), describeMatches(c, config, values)]);
  return render(
    c,
    { title: id, tab: "Handlers", status: refusal?.status },
    <>
      <HandlerHeading c={c} url={handler.url} format={handler.format} current="Health" />
      {activity && <Live seconds={REFRESH_SECONDS}>{activity}</Live>}
      <h2 id="settings" class="section">
        Settings
      </h2>
      <Form action={path} values={values} refusal={refusal} readOnly={!canManage}>
        <HandlerFields c={c} config={config} values={values} matches={matches ?? ""} />
        {canManage && <Submit>Save handler</Submit>}
      </Form>
      {canManage && <Remove path={path} handler={handler} />}
    </>,
  );
}

/** Pausing a live handler would switch off the checks that it already makes, so a new BEFORE type only gets a warning. */
function newGateWarnings(before: Described, saved: Described): string[] {
  const known = new Set(before.beforeTypes);
  const beforeTypes = saved.beforeTypes.filter((type) => !known.has(type));
  if (!saved.enabled || beforeTypes.length === 0) return [];
  return [
    `${saved.id} now decides on ${operationsOf({ ...saved, beforeTypes })}. Test it at once: if its receiver has no function for a type, such operations are refused.`,
  ];
}

async function save(c: PageContext): Promise<Response> {
  const config = await readConfig(c);
  const stored = findHandler(config.handlers, param(c, "id"));
  const body = handlerFromForm(c.var.form, stored);
  const saved = await writeConfig<HandlerInput>(c, "PUT", apiPath(c, "handlers", stored.id), body);
  const untested = newGateWarnings(describe(config, stored), describe(config, saved));
  const paused = stored.enabled && !saved.enabled ? [whilePaused(describe(config, saved))] : [];
  return redirectWithNotice(c, pagePath(c, "handlers"), `Saved ${stored.id}.`, [
    ...paused,
    ...untested,
    ...saved.warnings,
  ]);
}

async function rehearse(c: PageContext): Promise<Rehearsal> {
  const config = await readConfig(c);
  const stored = findHandler(config.handlers, param(c, "id"));
  const validValues = handlerToForm(stored, config.version);
  validValues.set("events", stored.events.join(", "));
  return { validValues, check: async (values) => previewHandler(c, config, handlerFromForm(values, stored), stored) };
}

async function remove(c: PageContext): Promise<Response> {
  const id = param(c, "id");
  await writeConfig(c, "DELETE", apiPath(c, "handlers", id));
  return redirectWithNotice(c, pagePath(c, "handlers"), `Removed ${id}.`);
}

export function addHandlerPage(pages: Pages): void {
  const path = "/admin/apps/:app/handlers/:id";
  pages.get(path, (c) => show(c));
  pages.post(path, submit(save, show, rehearse));
  pages.post(`${path}/delete`, remove);
}
