/** The outbox's rows, in a table of better-auth's adapter. A stored format. */
import type { DBTransactionAdapter, Where } from "better-auth";
import type { OutboxStore, StoredRow } from "../../client/outbox-relay.ts";

const model = "authhooksOutbox";

export const OUTBOX_SCHEMA = {
  [model]: {
    fields: {
      app: { type: "string", required: true },
      subject: { type: "string", required: true, index: true },
      call: { type: "string", required: true },
      /** The order of the commits, since better-auth's ids need have none. */
      position: { type: "number", required: true, bigint: true },
      /** When the row was stored or last tried, on the same scale. The subject that has waited longest goes first. */
      turn: { type: "number", required: true, bigint: true },
      setAside: { type: "boolean", required: true },
      refusal: { type: "string", required: false },
    },
  },
} as const;

/** What MySQL can index. Subjects that begin alike then share an order, which is harmless. */
const MAX_SUBJECT_LENGTH = 191;

type Row = StoredRow & { subject: string };

let lastPosition = 0;

/** Microseconds, and rising within a process whatever its clock does. */
function nextPosition(): number {
  lastPosition = Math.max(lastPosition + 1, Date.now() * 1000);
  return lastPosition;
}

/** Gives the subject that the row is kept under. */
export async function insertRow(
  adapter: DBTransactionAdapter,
  app: string,
  row: { subject: string; call: string },
): Promise<string> {
  const subject = row.subject.slice(0, MAX_SUBJECT_LENGTH).toWellFormed();
  const position = nextPosition();
  await adapter.create({ model, data: { app, subject, call: row.call, position, turn: position, setAside: false } });
  return subject;
}

export function adapterStore(adapter: DBTransactionAdapter, app: string): OutboxStore<Row> {
  const waiting: Where[] = [
    { field: "app", value: app },
    { field: "setAside", value: false },
  ];
  const ofSubject = (subject: string): Where[] => [...waiting, { field: "subject", value: subject }];
  const byId = ({ id }: Row): Where[] => [{ field: "id", value: id }];
  const first = (where: Where[], field: string, limit: number): Promise<Row[]> =>
    adapter.findMany({ model, where, sortBy: { field, direction: "asc" }, limit });

  // The bulk methods, because some adapters make an error of a single row that another relay has just removed.
  return {
    nextSubjects: async (limit) => [...new Set((await first(waiting, "turn", limit)).map(({ subject }) => subject))],
    rowsOf: (subject, limit) => first(ofSubject(subject), "position", limit),
    remove: (row) => adapter.deleteMany({ model, where: byId(row) }),
    setAside: (row, refusal) => adapter.updateMany({ model, where: byId(row), update: { setAside: true, refusal } }),
    postpone: (row) => adapter.updateMany({ model, where: ofSubject(row.subject), update: { turn: nextPosition() } }),
  };
}
