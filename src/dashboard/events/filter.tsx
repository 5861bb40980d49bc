/** The filters that the list of events and a replay share. */
import type { AppDocument } from "../../config/app-config.ts";
import { DELIVERY_STATUSES } from "../../model/delivery/stored-event.ts";
import { isBeforeType, knownTypes } from "../../model/events/event-types.ts";
import { textOf } from "../request/forms.ts";
import type { Html } from "../ui/blocks.tsx";
import { Field } from "../ui/fields.tsx";

const FILTER_NAMES = ["status", "type", "handler", "user_id", "since", "until"];
const ANY = ["", "Any"] as const;

export function filterOf(values: URLSearchParams): Record<string, string> {
  return Object.fromEntries(FILTER_NAMES.map((name) => [name, textOf(values, name)]).filter(([, value]) => value));
}

export function FilterFields({ config }: { config: AppDocument }): Html {
  return (
    <>
      <Field name="status" label="Status" options={[ANY, ...DELIVERY_STATUSES]} />
      <Field name="type" label="Type" options={[ANY, ...knownTypes(config).filter((type) => !isBeforeType(type))]} />
      <Field name="handler" label="Handler" options={[ANY, ...config.handlers.map(({ id }) => id)]} />
      <Field name="user_id" label="User id" placeholder="Any" />
      <Field name="since" label="From (UTC)" type="datetime-local" />
      <Field name="until" label="Until (UTC)" type="datetime-local" />
    </>
  );
}
