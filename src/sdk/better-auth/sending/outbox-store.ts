/** The outbox's rows, in a table of better-auth's adapter. A stored format. */
import type { DBTransactionAdapter, Where } from "better-auth";
import { byteLength } from "../../../model/values/bytes.ts";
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

/** What `call` holds on MySQL, where it is a `TEXT`. */
const MAX_CALL_COLUMN_BYTES = 65_535;
/** Kysely's, Drizzle's and Prisma's names for the databases on which `call` holds any call. */
const ROOMY_DATABASE = /^(sqlite|pg|postgres|postgresql|cockroachdb)$/;

/**
 * A call that is too long for its column is kept in parts. Its own row then has `parts:<uuid>/<count>` as its `call`.
 * Each part is a further row of the same subject, whose `app` is `parts:<uuid>`, so that no relay takes it for a call.
 */
const IN_PARTS = /^(parts:[\da-f-]+)\/(\d+)$/;

type Row = StoredRow & { subject: string; partIds?: StoredRow["id"][] };

let lastPosition = 0;

/** Microseconds, and rising within a process whatever its clock does. */
function nextPosition(): number {
  lastPosition = Math.max(lastPosition + 1, Date.now() * 1000);
  return lastPosition;
}

function fitsColumn({ options }: DBTransactionAdapter, call: string): boolean {
  return ROOMY_DATABASE.test(String(options?.type ?? options?.provider)) || byteLength(call) <= MAX_CALL_COLUMN_BYTES;
}

/** Never splits a character. */
function splitIntoParts(call: string): string[] {
  const [encoder, column] = [new TextEncoder(), new Uint8Array(MAX_CALL_COLUMN_BYTES)];
  const parts: string[] = [];
  for (let rest = call; rest !== ""; ) {
    const { read } = encoder.encodeInto(rest, column);
    parts.push(rest.slice(0, read));
    rest = rest.slice(read);
  }
  return parts;
}

function partsUnder(partsKey: string, subject: string): Where[] {
  return [
    { field: "subject", value: subject },
    { field: "app", value: partsKey },
  ];
}

/** Gives the subject that the row is kept under. */
export async function insertRow(
  adapter: DBTransactionAdapter,
  app: string,
  row: { subject: string; call: string },
): Promise<string> {
  const subject = row.subject.slice(0, MAX_SUBJECT_LENGTH).toWellFormed();
  const insert = (app: string, call: string): Promise<unknown> => {
    const position = nextPosition();
    return adapter.create({ model, data: { app, subject, call, position, turn: position, setAside: false } });
  };
  if (fitsColumn(adapter, row.call)) return insert(app, row.call).then(() => subject);

  const partsKey = `parts:${crypto.randomUUID()}`;
  const parts = splitIntoParts(row.call);
  try {
    // The call's own row comes last, so that no relay finds it before its parts.
    for (const part of parts) await insert(partsKey, part);
    await insert(app, `${partsKey}/${parts.length}`);
  } catch (error) {
    // Without a transaction, nothing else would remove them.
    await adapter.deleteMany({ model, where: partsUnder(partsKey, subject) }).catch(() => 0);
    throw error;
  }
  return subject;
}

export function adapterStore(adapter: DBTransactionAdapter, app: string): OutboxStore<Row> {
  const waiting: Where[] = [
    { field: "app", value: app },
    { field: "setAside", value: false },
  ];
  const ofSubject = (subject: string): Where[] => [...waiting, { field: "subject", value: subject }];
  const byId = ({ id }: Row): Where[] => [{ field: "id", value: id }];
  const withParts = ({ id, partIds = [] }: Row): Where[] => [
    { field: "id", operator: "in", value: [id, ...partIds].map(String) },
  ];
  const first = (where: Where[], field: string, limit: number): Promise<Row[]> =>
    adapter.findMany({ model, where, sortBy: { field, direction: "asc" }, limit });

  /** Nothing, if another relay has just sent the row. One that lacks a part is unreadable, and will be set aside. */
  async function joinParts(row: Row): Promise<Row[]> {
    const [, partsKey, count] = IN_PARTS.exec(row.call) ?? [];
    if (!partsKey) return [row];
    const parts = await first(partsUnder(partsKey, row.subject), "position", Number(count));
    if (parts.length < Number(count)) return first(byId(row), "position", 1);
    return [{ ...row, call: parts.map(({ call }) => call).join(""), partIds: parts.map(({ id }) => id) }];
  }

  // The bulk methods, because some adapters make an error of a single row that another relay has just removed.
  return {
    nextSubjects: async (limit) => [...new Set((await first(waiting, "turn", limit)).map(({ subject }) => subject))],
    async rowsOf(subject, limit) {
      return (await Promise.all((await first(ofSubject(subject), "position", limit)).map(joinParts))).flat();
    },
    remove: (row) => adapter.deleteMany({ model, where: row.partIds ? withParts(row) : byId(row) }),
    setAside: (row, refusal) => adapter.updateMany({ model, where: byId(row), update: { setAside: true, refusal } }),
    postpone: (row) => adapter.updateMany({ model, where: ofSubject(row.subject), update: { turn: nextPosition() } }),
  };
}
