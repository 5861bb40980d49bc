import { CommandError } from "../errors.ts";

/** Commander's name of each flag, and the API's name of that filter. */
const FILTERS = {
  status: "status",
  type: "type",
  handler: "handler",
  userId: "user_id",
  person: "person",
  email: "email",
  requestId: "request_id",
  since: "since",
  until: "until",
  afterSeq: "after_seq",
} as const;

export type FilterOptions = Partial<Record<keyof typeof FILTERS, string | number>>;

export function filterOf(options: FilterOptions): Record<string, string | number> {
  const filter: Record<string, string | number> = {};
  for (const [flag, name] of Object.entries(FILTERS)) {
    const value = options[flag as keyof FilterOptions];
    // An unset shell variable must not widen the filter to every event.
    if (value === "") throw new CommandError(`--${name.replace("_", "-")} is empty. Give it a value, or leave it out.`);
    if (value !== undefined) filter[name] = value;
  }
  return filter;
}
