/** The changes to a handler that take one press: pause, resume, and skip it when it fails. */
import { findHandler } from "../../config/revise.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig, writeConfig } from "../request/api-client.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import type { Html } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { type Described, describe, whilePaused } from "./state.ts";

/** The page to come back to. */
export type From = "overview" | "handlers" | "handler";

export interface SwitchProps {
  c: PageContext;
  handler: Described;
  from: From;
}

export function PauseOrResume({ c, handler, from }: SwitchProps): Html {
  const { id, enabled, beforeTypes } = handler;
  const verb = enabled ? "Pause" : "Resume";
  const confirm = enabled && beforeTypes.length > 0 ? `Pause ${id}? ${whilePaused(handler)}` : undefined;
  return (
    <Action
      to={pagePath(c, "handlers", id, verb.toLowerCase())}
      fields={{ from }}
      label={`${verb} ${id}`}
      confirm={confirm}
    >
      {verb}
    </Action>
  );
}

export function SkipFailures({ c, handler: { id }, from }: SwitchProps): Html {
  return (
    <Action to={pagePath(c, "handlers", id, "skip-failures")} fields={{ from }} label={`Allow on failure of ${id}`}>
      Allow on failure
    </Action>
  );
}

async function change(
  c: PageContext,
  patch: object,
  done: string,
  warn?: (handler: Described) => string | false,
): Promise<Response> {
  const config = await readConfig(c);
  const handler = describe(config, findHandler(config.handlers, param(c, "id")));
  const { warnings } = await writeConfig(c, "PATCH", apiPath(c, "handlers", handler.id), patch);
  const from = c.var.form.get("from");
  const path = from === "overview" ? pagePath(c) : pagePath(c, "handlers", ...(from === "handler" ? [handler.id] : []));
  const warning = warn?.(handler);
  return redirectWithNotice(c, path, `${done} ${handler.id}.`, warning ? [warning, ...warnings] : warnings);
}

export function addHandlerSwitches(pages: Pages): void {
  const path = "/admin/apps/:app/handlers/:id";
  pages.post(`${path}/pause`, (c) => change(c, { enabled: false }, "Paused", whilePaused));
  pages.post(`${path}/resume`, (c) => change(c, { enabled: true }, "Resumed"));
  pages.post(`${path}/skip-failures`, (c) =>
    change(
      c,
      { on_failure: "allow" },
      "Operations now go on after a failure of",
      () => "This stays so until you change it back in the handler's settings.",
    ),
  );
}
