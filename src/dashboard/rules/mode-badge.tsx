import type { Html } from "../ui/blocks.tsx";

export function ModeBadge({ monitors }: { monitors: boolean }): Html {
  return <span class={`badge status ${monitors ? "busy" : "good"}`}>{monitors ? "Monitoring" : "Enforced"}</span>;
}
