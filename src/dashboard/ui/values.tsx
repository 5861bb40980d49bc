/** Ways to show one value. */

import type { ReplayView } from "../../model/admin/replay-views.ts";
import type { HandlerStats } from "../../model/admin/stats-views.ts";
import type { DeliveryStatus } from "../../model/delivery/stored-event.ts";
import { stringifyJson } from "../../model/json/json.ts";
import type { Html, Tone } from "./blocks.tsx";
import { formatDistance, formatTime } from "./format.ts";

type State = DeliveryStatus | HandlerStats["health"] | ReplayView["status"];

export const TONES: Record<State, Tone> = {
  delivered: "good",
  healthy: "good",
  completed: "good",
  pending: "busy",
  running: "busy",
  failing: "warn",
  failed: "bad",
  unhealthy: "bad",
  paused: "idle",
  cancelled: "idle",
  unused: "idle",
};

export function Status({ of }: { of: State }): Html {
  return <span class={`badge status ${TONES[of]}`}>{of.charAt(0).toUpperCase() + of.slice(1)}</span>;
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
