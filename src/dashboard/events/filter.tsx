/** The filters that the list of events and a replay share. */
import type { AppDocument } from "../../config/app-config.ts";
import { DELIVERY_STATUSES } from "../../model/delivery/stored-event.ts";
import { typesOf } from "../../model/events/catalog.ts";
import { filledIn, type ListFilter } from "../request/lists.ts";
import type { Html } from "../ui/blocks.tsx";
import { Field } from "../ui/fields.tsx";
import { ANY, COMMON_FILTERS, CommonFilterFields } from "../ui/lists.tsx";
import { Chips } from "../ui/values.tsx";

export function filterOf(values: URLSearchParams): ListFilter {
  return filledIn(values, ["status", ...COMMON_FILTERS]);
}

export function FilterFields({ config, values }: { config: AppDocument; values: URLSearchParams }): Html {
  const types = typesOf(config).flatMap(({ name, blocking }) => (blocking ? [] : [name]));
  return (
    <>
      <Field name="status" label="Status" options={[ANY, ...DELIVERY_STATUSES]} />
      <CommonFilterFields types={types} handlers={config.handlers} filter={filterOf(values)} />
    </>
  );
}

export function FilterChips({ of }: { of: object }): Html {
  const conditions = Object.entries(of).map(([name, value]) => `${name}: ${value}`);
  return <Chips of={conditions.length > 0 ? conditions : ["all events"]} most={conditions.length + 1} />;
}
