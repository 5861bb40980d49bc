/** Ways to show one value. */

import type { DecisionStep } from "../../model/admin/decision-views.ts";
import type { ReplayView } from "../../model/admin/replay-views.ts";
import type { HandlerStats } from "../../model/admin/stats-views.ts";
import type { DeliveryStatus } from "../../model/delivery/stored-event.ts";
import { stringifyJson } from "../../model/json/json.ts";
import type { Html, Tone } from "./blocks.tsx";
import { formatDistance, formatTime } from "./format.ts";

/** `unchecked` is a paused BEFORE handler. */
export type State =
  "unchecked" | DecisionStep["outcome"] | DeliveryStatus | HandlerStats["health"] | ReplayView["status"];

export const TONES: Record<State, Tone> = {
  delivered: "good",
  healthy: "good",
  completed: "good",
  allowed: "good",
  denied: "warn",
  skipped: "warn",
  would_deny: "busy",
  unchecked: "warn",
  pending: "busy",
  running: "busy",
  failing: "warn",
  failed: "bad",
  unhealthy: "bad",
  misconfigured: "bad",
  paused: "idle",
  cancelled: "idle",
  unused: "idle",
};

export function Status({ of }: { of: State }): Html {
  const text = of === "unchecked" ? "Paused: unchecked" : of.charAt(0).toUpperCase() + of.slice(1);
  return <span class={`badge status ${TONES[of]}`}>{text}</span>;
}

export function Time({ at }: { at: string }): Html {
  return (
    <time datetime={at} title={formatTime(at)}>
      {formatDistance(at)}
    </time>
  );
}

export function Json({ of }: { of: unknown }): Html {
  return <pre>{stringifyJson(of, 2)}</pre>;
}

export function Chips({ of, most = 6 }: { of: readonly string[]; most?: number }): Html {
  return (
    <div class="chips">
      {of.slice(0, most).map((text) => (
        <code>{text}</code>
      ))}
      {of.length > most && <small>and {of.length - most} more</small>}
    </div>
  );
}

export function Copyable({ id, text }: { id: string; text: string }): Html {
  return (
    <div class="row">
      <pre id={id}>{text}</pre>
      <button type="button" data-copy={id}>
        Copy
      </button>
    </div>
  );
}
