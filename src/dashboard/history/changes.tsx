import type { AppDocument } from "../../config/app-config.ts";
import type { Html } from "../ui/blocks.tsx";
import { changesBetween } from "./compare.ts";

/** `none` is said if the two documents are the same. */
export function Changes({ from, to, none }: { from: AppDocument; to: AppDocument; none: string }): Html {
  const changes = changesBetween(from, to);
  if (changes.length === 0) return <span class="muted">{none}</span>;
  return (
    <ul>
      {changes.map((change) => (
        <li>
          <code>
            {change.what} {change.from ? <del>{change.from}</del> : "added"} {change.from && change.to && "→ "}
            {change.to ? <ins>{change.to}</ins> : "removed"}
          </code>
        </li>
      ))}
    </ul>
  );
}
