import type { StatsView } from "../../model/admin/stats-views.ts";
import { Card, type Html, Table } from "../ui/blocks.tsx";
import { formatBytes } from "../ui/format.ts";

export function StorageCard({ stats: { storage, backlog } }: { stats: StatsView }): Html {
  return (
    <Card
      flush
      title="Where the events are"
      about={`The backlog and settings take ${formatBytes(backlog.bytes)} in the app's own object.`}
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
    </Card>
  );
}
