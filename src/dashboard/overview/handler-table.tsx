import type { PageContext } from "../context.ts";
import type { HandlerState } from "../handlers/state.ts";
import { pagePath } from "../request/paths.ts";
import { Card, type Html, Table } from "../ui/blocks.tsx";
import { formatCount, formatDuration, formatShare, plural } from "../ui/format.ts";
import { Status, Time } from "../ui/values.tsx";

function HandlerRow({ c, handler }: { c: PageContext; handler: HandlerState }): Html {
  const { id, before, after, open_deliveries, last_failure, warnings } = handler.stats;
  const requests = after.attempts + before.calls;
  const slowest = Math.max(after.latency_ms?.p95 ?? 0, before.latency_ms?.p95 ?? 0);
  return (
    <tr>
      <td>
        <a class="name" href={pagePath(c, "handlers", id)}>
          {id}
        </a>
        {warnings.length > 0 && (
          <small class="warn toned">{plural(warnings.length, "warning").replace(" ", "\u00a0")}</small>
        )}
      </td>
      <td>
        <Status of={handler.status} />
      </td>
      <td class="number wide">{formatCount(requests)}</td>
      <td class="number wide">{formatShare(requests - after.failed - before.failed, requests)}</td>
      <td class="number wide">{slowest > 0 ? formatDuration(slowest) : "–"}</td>
      <td class="number">{formatCount(open_deliveries)}</td>
      <td class="wide muted">
        {last_failure ? (
          <>
            <Time at={last_failure.at} />: {last_failure.error}
          </>
        ) : (
          "None"
        )}
      </td>
    </tr>
  );
}

export function HandlerTable({ c, handlers }: { c: PageContext; handlers: HandlerState[] }): Html {
  return (
    <Card flush>
      <Table
        columns={[
          "Handler",
          "Health",
          ["Requests", "number wide"],
          ["Success", "number wide"],
          ["p95", "number wide"],
          ["Backlog", "number"],
          ["Last failure", "wide"],
        ]}
      >
        {handlers.map((handler) => (
          <HandlerRow c={c} handler={handler} />
        ))}
      </Table>
    </Card>
  );
}
