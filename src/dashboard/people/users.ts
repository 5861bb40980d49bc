import { checkOnePerson } from "../../model/admin/list-filter.ts";
import type { UserList, UserView } from "../../model/admin/people-views.ts";
import type { PageContext } from "../context.ts";
import { filledIn } from "../request/lists.ts";
import { apiPath } from "../request/paths.ts";

/** Each costs a call. */
const MAX_USERS = 20;

/** A person is named by a user's id or by an address. */
export interface Who extends Record<string, string | undefined> {
  person?: string;
  email?: string;
}

export type User = UserView & { id: string };

export function whoOf(values: URLSearchParams): Who {
  // Not trimmed: an id is the caller's own text.
  const person = values.get("person");
  const who = { ...filledIn(values, ["email"]), ...(person && { person }) };
  checkOnePerson(who);
  return who;
}

/** An address can lead to several users: it may have changed hands. */
export async function readUsers(c: PageContext, { person, email }: Who): Promise<{ users: User[]; more: boolean }> {
  const { api } = c.var;
  const ids = person
    ? [person]
    : (await api.get<UserList>(apiPath(c, "users"), { email })).users.map(({ user_id }) => user_id);
  const read = async (id: string): Promise<User> => ({ id, ...(await api.get<UserView>(apiPath(c, "users", id))) });
  return { users: await Promise.all(ids.slice(0, MAX_USERS).map(read)), more: ids.length > MAX_USERS };
}
