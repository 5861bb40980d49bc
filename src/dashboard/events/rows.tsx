import type { EventList, EventView } from "../../model/admin/event-views.ts";
import type { PageContext, Query } from "../context.ts";
import { readPage } from "../request/lists.ts";
import { pagePath } from "../request/paths.ts";
import type { Html } from "../ui/blocks.tsx";
import { formatTime } from "../ui/format.ts";
import { PersonLink } from "../ui/lists.tsx";
import { Status, Time, TONES } from "../ui/values.tsx";

const DELIVERIES_SHOWN = 4;

/** Newest first, with each event's person and its deliveries' last attempts. */
export function readEvents(c: PageContext, query: Query): Promise<EventList> {
  return readPage<EventList>(c, "events", { order: "desc", details: true, ...query });
}

function DeliveryBadge({ handler, status, cause, last_attempt }: EventView["deliveries"][number]): Html {
  return (
    <span class={`badge ${TONES[status]}`} title={cause ?? last_attempt?.error ?? undefined}>
      {handler}
      {status !== "delivered" && `: ${status}`}
      {last_attempt && ` · ${last_attempt.status_code ?? "no answer"}`}
    </span>
  );
}

/** The provider has the mail. Whether it reached the inbox, only the provider's own log knows. */
function AcceptedMail({ handler, last_attempt }: EventView["deliveries"][number]): Html {
  return (
    <small class="mail-note">
      {handler}: the mail was accepted by the provider
      {last_attempt?.error === null && (
        <>
          {" "}
          at <time datetime={last_attempt.started_at}>{formatTime(last_attempt.started_at)}</time>
        </>
      )}
    </small>
  );
}

interface RowProps {
  c: PageContext;
  event: EventView;
  marked?: boolean;
  /** The ids of the handlers that send mails, where the row is to say what became of a mail. */
  mailers?: readonly string[];
}

export function EventRow({ c, event, marked, mailers = [] }: RowProps): Html {
  const { id, seq, type, status, accepted_at, person, email, erased } = event;
  const deliveries = event.deliveries.toSorted(
    (a, b) => Number(a.status === "delivered") - Number(b.status === "delivered"),
  );
  return (
    <tr aria-current={marked ? "true" : undefined}>
      <td>
        <a class="name" href={pagePath(c, "events", id)}>
          {type}
        </a>
        <small>
          #{seq} · <Time at={accepted_at} />
        </small>
      </td>
      <td>
        <Status of={status} />
      </td>
      <td>{erased ? <span class="muted">Erased</span> : <PersonLink c={c} user={person} email={email} />}</td>
      <td>
        <div class="chips">
          {deliveries.slice(0, DELIVERIES_SHOWN).map((delivery) => (
            <DeliveryBadge {...delivery} />
          ))}
          {deliveries.length > DELIVERIES_SHOWN && <small>and {deliveries.length - DELIVERIES_SHOWN} more</small>}
        </div>
        {deliveries
          .filter(({ handler }) => mailers.includes(handler))
          .map((mail) =>
            mail.status === "delivered" ? (
              <AcceptedMail {...mail} />
            ) : (
              mail.cause && (
                <small class="mail-note">
                  {mail.handler}: the mail failed, because {mail.cause}
                </small>
              )
            ),
          )}
      </td>
    </tr>
  );
}
