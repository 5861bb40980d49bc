/** The events that the service itself publishes into an app. */
import type { JsonObject } from "../../json/json.ts";
import { alike, type BuiltIn } from "../declaration.ts";

export const ALERTS_PATTERN = "authhooks.*";

const alert = { reservedPattern: ALERTS_PATTERN } as const;
const handler = "text";

export const ALERTS = [
  {
    ...alert,
    name: "authhooks.handler_failing",
    description: "A handler keeps failing",
    payload: { handler, phase: ["before", "after"], cause: "text", blocks_operations: "boolean" },
  },
  ...alike(
    {
      "authhooks.handler_recovered": "A failing handler answers well again",
      "authhooks.handler_disabled": "A handler answered 410 and was paused",
    },
    { ...alert, payload: { handler } },
  ),
  {
    ...alert,
    name: "authhooks.deliveries_failed",
    description: "Deliveries failed for good",
    payload: { handler, count: "number" },
  },
  {
    ...alert,
    name: "authhooks.storage_low",
    description: "Storage is running out",
    payload: { what: "text", used: "number", limit: "number" },
  },
] as const satisfies readonly BuiltIn[];

export type AlertType = (typeof ALERTS)[number]["name"];

function consequence({ phase, blocks_operations }: JsonObject): string {
  if (blocks_operations) return "operations such as sign-ins fail";
  return phase === "before" ? "operations go through without its check" : "its events wait and are retried";
}

function figure(value: unknown): string {
  return Number(value).toLocaleString("en-US");
}

const SENTENCES: Record<AlertType, (payload: JsonObject) => string> = {
  "authhooks.handler_failing": (payload) =>
    `The handler "${payload.handler}" is failing (${payload.cause}), so ${consequence(payload)}.`,
  "authhooks.handler_recovered": ({ handler }) => `The handler "${handler}" answers well again.`,
  "authhooks.handler_disabled": ({ handler }) =>
    `The handler "${handler}" answered 410 and was disabled, so its events wait until it is enabled.`,
  "authhooks.deliveries_failed": ({ handler, count }) =>
    `${figure(count)} ${count === 1 ? "delivery" : "deliveries"} to the handler "${handler}" failed for good.`,
  "authhooks.storage_low": ({ what, used, limit }) =>
    `Room is running out (${what}): ${figure(used)} of ${figure(limit)} is used.`,
};

/** An alert in one plain sentence. */
export function describeAlert(type: string, payload: JsonObject): string {
  return Object.hasOwn(SENTENCES, type) ? SENTENCES[type as AlertType](payload) : `An event of type ${type} occurred.`;
}
