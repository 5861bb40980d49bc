/** What SCIM directories say of a user. better-auth keeps that in `scimUser` rows, and not on the user. */
import { getCurrentAdapter } from "@better-auth/core/context";
import type { AuthContext } from "better-auth";
import { DEACTIVATED, type Row, type UserRow } from "../payloads.ts";

/** One for each directory that provisions the user. */
export async function readScimUsers(auth: AuthContext, userId: string): Promise<Row[]> {
  const adapter = await getCurrentAdapter(auth.adapter);
  return adapter.findMany({ model: "scimUser", where: [{ field: "userId", value: userId }] });
}

/** Marks the row if the user has directories, and all of them have deactivated the user. */
export async function withDirectoryState(auth: AuthContext, user: UserRow): Promise<UserRow> {
  if (!auth.hasPlugin("scim")) return user;
  const sources = await readScimUsers(auth, user.id);
  return { ...user, [DEACTIVATED]: sources.length > 0 && sources.every(({ active }) => !active) };
}
