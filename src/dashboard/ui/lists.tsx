/** What the lists of events and of decisions share. */
import type { Child } from "hono/jsx";
import type { PageContext } from "../context.ts";
import type { ListFilter } from "../request/lists.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import { Empty, type Html, LinkButton } from "./blocks.tsx";
import { Field, Form, type FormState } from "./fields.tsx";

export const ANY = ["", "Any"] as const;
export const COMMON_FILTERS = ["type", "handler", "email", "user_id", "person", "request_id", "since", "until"];
const MAX_NAME_LENGTH = 80;

interface CommonProps {
  types: string[];
  handlers: { id: string }[];
  filter: ListFilter;
}

/** `person` and `request_id` come from links, and have a field only then. */
export function CommonFilterFields({ types, handlers, filter }: CommonProps): Html {
  return (
    <>
      <Field name="type" label="Type" options={[ANY, ...types]} />
      <Field name="handler" label="Handler" options={[ANY, ...handlers.map(({ id }) => id)]} />
      <Field name="email" label="Email" placeholder="Any" />
      {filter.person && <Field name="person" label="Person" />}
      {(filter.user_id || !filter.person) && <Field name="user_id" label="User id" placeholder="Any" />}
      {filter.request_id && <Field name="request_id" label="Request id" />}
      <Field name="since" label="From (UTC)" type="datetime-local" />
      <Field name="until" label="Until (UTC)" type="datetime-local" />
    </>
  );
}

/** The script folds it on a phone, where it would fill the first screen. */
export function FilterCard({ path, children, ...state }: FormState & { path: string; children: Child }): Html {
  const given = [...state.values].filter(([name, value]) => value && name !== "cursor");
  return (
    <details class="card padded filter-card" open data-fold={state.refusal ? undefined : "true"}>
      <summary>{given.length > 0 ? `Filters: ${given.map((entry) => entry.join(" ")).join(", ")}` : "Filters"}</summary>
      <Form method="get" action={path} {...state}>
        <div class="filters">
          {children}
          <button type="submit">Filter</button>
        </div>
      </Form>
    </details>
  );
}

export function NoMatch({ path, noun, more }: { path: string; noun: string; more: boolean }): Html {
  if (more) return <Empty title="No match so far">Older {noun}s have not been searched yet.</Empty>;
  return (
    <Empty title={`No ${noun} matches`} actions={<LinkButton href={path}>Clear filters</LinkButton>}>
      Try fewer filters, or a longer period.
    </Empty>
  );
}

export function Unreadable({ what }: { what: string }): Html {
  return <Empty title="Not available">The stored {what} cannot be read right now.</Empty>;
}

interface PagerProps {
  c: PageContext;
  name: "events" | "decisions";
  filter: ListFilter;
  next: string | null | undefined;
}

export function Pager({ c, name, filter, next }: PagerProps): Html {
  const path = pagePath(c, name);
  return (
    <div class="row">
      {c.req.query("cursor") && <LinkButton href={withQuery(path, filter)}>Newest {name}</LinkButton>}
      {next && <LinkButton href={withQuery(path, { ...filter, cursor: next })}>Older {name}</LinkButton>}
    </div>
  );
}

/** Shows the address if there is one, and leads to the timeline. */
export function PersonLink({ c, user, email }: { c: PageContext; user?: string | null; email?: string | null }): Html {
  const name = email || user;
  const href = withQuery(pagePath(c, "people"), user ? { person: user } : { email });
  return <>{name && <a href={href}>{name.slice(0, MAX_NAME_LENGTH)}</a>}</>;
}
