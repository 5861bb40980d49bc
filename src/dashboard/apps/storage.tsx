import type { StatsView } from "../../model/admin/stats-views.ts";
import { Card, type Html, Table } from "../ui/blocks.tsx";
import { formatBytes } from "../ui/format.ts";

const USES: Record<string, string> = {
  backlog_bytes: "Backlog and settings",
  idempotency_bytes: "Idempotency keys",
  address_index_bytes: "Index of email addresses",
  decision_bytes: "Decisions that wait for D1",
  history_bytes: "Earlier configurations",
  object_bytes: "All together",
};

export function StorageCard({ stats: { storage, object_storage } }: { stats: StatsView }): Html {
  return (
    <Card
      flush
      title="Where the events are"
      about="Events are kept in D1. The app's Durable Object holds what is still to be sent, and has a budget for each use."
    >
      {storage.length > 0 && (
        <Table columns={["Database", "Events", ["Size, other apps included", "number"]]}>
          {storage.map(({ database, first_seq, last_seq, bytes }) => (
            <tr>
              <td class="name">{database}</td>
              <td>{first_seq === null ? "None yet" : `#${first_seq} to #${last_seq}`}</td>
              <td class="number">{formatBytes(bytes)}</td>
            </tr>
          ))}
        </Table>
      )}
      {object_storage.length > 0 && (
        <Table columns={["In the Durable Object", ["Used, about", "number"], ["Budget", "number"]]}>
          {object_storage.map(({ what, used, limit }) => (
            <tr>
              <td>{USES[what] ?? what}</td>
              <td class="number">{formatBytes(used)}</td>
              <td class="number">{formatBytes(limit)}</td>
            </tr>
          ))}
        </Table>
      )}
    </Card>
  );
}
