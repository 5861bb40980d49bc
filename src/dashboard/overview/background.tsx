import type { StatsView } from "../../model/admin/stats-views.ts";
import { Alert, type Html } from "../ui/blocks.tsx";
import { Time } from "../ui/values.tsx";

/** Background work that is failing or blocked: since when, and why. */
export function BackgroundWork({ stats }: { stats: StatsView }): Html {
  return (
    <>
      {stats.background.map(({ job, state, since, cause }) => (
        <Alert tone="warn" title={`The background job “${job}” is ${state}`}>
          <div>{cause}</div>
          {since && (
            <small>
              This began <Time at={since} />. The job goes on by itself once the cause is gone.
            </small>
          )}
        </Alert>
      ))}
    </>
  );
}
