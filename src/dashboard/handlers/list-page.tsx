import type { AppDocument } from "../../config/app-config.ts";
import { findHandler } from "../../config/revise.ts";
import type { HandlerInput } from "../../config/schema.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { AddMessageLinks } from "../messages/message-page.tsx";
import { readConfig, readStats, writeConfig } from "../request/api-client.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Card, Empty, Heading, type Html, LinkButton, Table } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { render } from "../ui/layout.tsx";
import { Chips, Status } from "../ui/values.tsx";
import { type HandlerState, handlerStates } from "./state.ts";
import { PauseOrResume } from "./switches.tsx";

function AddHandler({ c }: { c: PageContext }): Html {
  return (
    <div class="row">
      <AddMessageLinks c={c} />
      <LinkButton href={pagePath(c, "new-handler")} primary>
        Add handler
      </LinkButton>
    </div>
  );
}

export function NoHandlers({ c }: { c: PageContext }): Html {
  return (
    <Card flush>
      <Empty title="No handlers yet" actions={c.var.viewer.canManage && <AddHandler c={c} />}>
        A handler is a URL that is asked before an operation, or told after it. Until there is one, only rules can
        refuse an operation, and no event is stored.
      </Empty>
    </Card>
  );
}

interface RowProps {
  c: PageContext;
  config: AppDocument;
  handler: HandlerState;
}

function Controls({ c, config: { handlers, version }, handler }: RowProps): Html {
  const { id } = handler;
  const path = pagePath(c, "handlers", id);
  const move = (direction: string, arrow: string, last: HandlerInput | undefined): Html => (
    <Action
      to={`${path}/move`}
      fields={{ direction, version }}
      label={`Move ${id} ${direction}`}
      disabled={last?.id === id}
    >
      {arrow}
    </Action>
  );
  return (
    <div class="row">
      {move("up", "↑", handlers[0])}
      {move("down", "↓", handlers.at(-1))}
      <PauseOrResume c={c} handler={handler} from="handlers" />
      <LinkButton href={`${path}/test`}>Test</LinkButton>
      <LinkButton href={`${path}#settings`}>Edit</LinkButton>
    </div>
  );
}

function HandlerRow(props: RowProps): Html {
  const { c, handler } = props;
  return (
    <tr>
      <td>
        <a class="name" href={pagePath(c, "handlers", handler.id)}>
          {handler.id}
        </a>
        <small>{handler.url}</small>
      </td>
      <td>
        <Status of={handler.status} />
      </td>
      <td>
        <Chips of={handler.events} />
        {handler.mode === "monitor" && <small>Only monitors: its answers decide nothing</small>}
        {handler.filter && <small>Only those that match its filter</small>}
        {handler.stats.warnings.map((warning) => (
          <small class="warn toned">{warning}</small>
        ))}
      </td>
      <td>{c.var.viewer.canManage && <Controls {...props} />}</td>
    </tr>
  );
}

async function show(c: PageContext): Promise<Response> {
  const [config, stats] = await Promise.all([readConfig(c), readStats(c, { window: "1h" })]);
  const handlers = handlerStates(config, stats);
  return render(
    c,
    { title: "Handlers", tab: "Handlers" },
    <>
      <Heading
        title="Handlers"
        about="BEFORE handlers are asked one at a time, from the top."
        actions={c.var.viewer.canManage && handlers.length > 0 && <AddHandler c={c} />}
      />
      {handlers.length === 0 ? (
        <NoHandlers c={c} />
      ) : (
        <Card flush>
          <Table columns={["Handler", "Health", "Events", ""]} stacked>
            {handlers.map((handler) => (
              <HandlerRow c={c} config={config} handler={handler} />
            ))}
          </Table>
        </Card>
      )}
    </>,
  );
}

async function move(c: PageContext): Promise<Response> {
  const config = await readConfig(c);
  const handler = findHandler(config.handlers, param(c, "id"));
  const from = config.handlers.indexOf(handler);
  const to = c.var.form.get("direction") === "up" ? Math.max(from - 1, 0) : from + 1;
  const handlers = config.handlers.toSpliced(from, 1).toSpliced(to, 0, handler);
  await writeConfig(c, "PUT", apiPath(c), { ...config, handlers });
  return redirectWithNotice(
    c,
    pagePath(c, "handlers"),
    `${handler.id} is now number ${handlers.indexOf(handler) + 1}.`,
  );
}

export function addHandlersPage(pages: Pages): void {
  const path = "/admin/apps/:app/handlers";
  pages.get(path, show);
  pages.post(`${path}/:id/move`, move);
}
