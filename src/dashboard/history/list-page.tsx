import type { AppDocument } from "../../config/app-config.ts";
import type { PageContext, Pages } from "../context.ts";
import { apiPath, pagePath, withQuery } from "../request/paths.ts";
import { Card, Heading, LinkButton, Table } from "../ui/blocks.tsx";
import { render } from "../ui/layout.tsx";
import { Time } from "../ui/values.tsx";
import { actorNames, type VersionList } from "./actors.ts";
import { Changes } from "./changes.tsx";

/** Each row costs a call for its document. */
const PAGE_SIZE = 12;

async function show(c: PageContext): Promise<Response> {
  const { api } = c.var;
  const query = { limit: PAGE_SIZE, cursor: c.req.query("cursor") };
  const [{ versions, next_cursor }, nameOf] = await Promise.all([
    api.get<VersionList>(apiPath(c, "versions"), query),
    actorNames(c),
  ]);
  const numbers = [...versions.map(({ version }) => version), (versions.at(-1)?.version ?? 1) - 1].filter(Boolean);
  const documents = await Promise.all(numbers.map((number) => api.get<AppDocument>(apiPath(c, "versions", number))));
  return render(
    c,
    { title: "History", tab: "History" },
    <>
      <Heading
        title="History"
        about="Every change to the configuration, and who made it. Open a version to restore it."
      />
      <Card flush>
        <Table columns={["Version", "What changed"]} stacked>
          {versions.map(({ version, created_at, actor }, index) => {
            const [newer, older] = documents.slice(index);
            return (
              <tr>
                <td class="tight">
                  <a class="name" href={pagePath(c, "history", version)}>
                    Version {version}
                  </a>
                  <small>
                    <Time at={created_at} />
                    {actor && ` by ${nameOf(actor)}`}
                  </small>
                </td>
                <td>
                  {newer && older ? (
                    <Changes from={older} to={newer} none="A secret or a header's value, or a restore of the same" />
                  ) : (
                    <span class="muted">The app was created</span>
                  )}
                </td>
              </tr>
            );
          })}
        </Table>
      </Card>
      {next_cursor && (
        <div>
          <LinkButton href={withQuery(pagePath(c, "history"), { cursor: next_cursor })}>Older versions</LinkButton>
        </div>
      )}
    </>,
  );
}

export function addHistoryPage(pages: Pages): void {
  pages.get("/admin/apps/:app/history", show);
}
