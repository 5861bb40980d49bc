/** Puts a change to the handlers. */
import type { JsonObject } from "../../../model/json/json.ts";
import { messageOf } from "../../client/error.ts";
import { log } from "../../client/log.ts";
import type { Journal } from "../journal/journal.ts";
import type { AskedType } from "../options.ts";
import type { UserRow } from "../payloads.ts";
import { sparingConnection } from "./connections.ts";
import { columnsFor } from "./mutations.ts";
import { isDenial, refusalOf } from "./refusals.ts";

/** Marks the write that saves mutations. They raise no event of their own. */
export const SAVES_MUTATIONS = Symbol("authhooks.savesMutations");

export interface Question {
  type: AskedType;
  payload: JsonObject;
  /** The change only takes access away, so nothing but a denial stops it. */
  endsAccess?: boolean;
}

/** Gives what `use` makes of the mutations, or nothing if no handler had a say. After one refusal, all is refused. */
export async function askThen<Result>(
  journal: Journal,
  { type, payload, endsAccess }: Question,
  use: (mutations: JsonObject) => Result | Promise<Result>,
): Promise<Result | undefined> {
  const { auth, client, asked } = journal.setup;
  if (journal.refusal) throw journal.refusal;
  if (!asked.has(type)) return undefined;
  const call = { type, payload, context: journal.context };
  try {
    const { mutations } = await sparingConnection(journal.setup, () => client.before(call as never));
    return await use(mutations as JsonObject);
  } catch (error) {
    if (endsAccess && !isDenial(error)) {
      log("before_call_skipped", { app: client.app, type, cause: messageOf(error) });
      return undefined;
    }
    journal.refusal = refusalOf(auth, error);
    throw journal.refusal;
  }
}

/** For an event without a user, of which handlers can change nothing. */
export function ask(journal: Journal, question: Question): Promise<void> {
  return askThen(journal, question, (mutations) => {
    const [field] = Object.keys(mutations);
    if (field) throw new Error(`A handler set ${field}, which cannot be saved: ${question.type} has no user.`);
  });
}

/** For a write to the user. Gives the columns that the handlers' mutations set. */
export async function askForColumns(journal: Journal, question: Question, user: UserRow): Promise<JsonObject> {
  return (await askThen(journal, question, (mutations) => columnsFor(mutations, user, journal.setup))) ?? {};
}

/** For a write to another table. Mutations are saved first, so that the write never happens without them. */
export async function askAndSave(journal: Journal, question: Question, user: UserRow): Promise<JsonObject> {
  const { auth } = journal;
  const payload = { ...question.payload, user: journal.userOf(user) };
  const saved = await askThen(journal, { ...question, payload }, async (mutations) => {
    const columns = columnsFor(mutations, user, journal.setup);
    if (Object.keys(columns).length === 0) return columns;
    const row = await auth.internalAdapter.updateUser(user.id, { ...columns, [SAVES_MUTATIONS]: true });
    if (!row) throw new Error("A handler's mutations were not saved: a database hook cancelled the update.");
    journal.mutated.set(user.id, { ...journal.mutated.get(user.id), ...columns });
    return columns;
  });
  return saved ?? {};
}
