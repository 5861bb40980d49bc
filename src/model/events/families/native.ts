/** The operations on a user, as Skygear and the first Authgear named them, and token claims. */
import { type BuiltIn, beforeAndAfter } from "../declaration.ts";

export const USER_SYNC = "user_sync";

const user = "entity";
const identity = "entity";

function operation<const Name extends string, const Rest extends Omit<BuiltIn, "name">>(
  name: Name,
  rest: Rest,
): [
  Rest & { name: `before_${Name}`; fixed: true; afterTwin: `after_${Name}` },
  Rest & { name: `after_${Name}`; fixed: true },
] {
  const [before, after] = beforeAndAfter(name, { ...rest, fixed: true });
  return [{ ...before, afterTwin: after.name }, after];
}

export const NATIVE = [
  ...operation("user_create", {
    description: "A user signs up, or an admin creates one",
    payload: { user, identities: "entities" },
    userExists: true,
    occasion: "sign_up",
  }),
  ...operation("user_update", {
    description: "A user's profile, metadata, ban or verification changes",
    payload: {
      reason: ["update-metadata", "update_metadata", "update-identity", "verification", "administrative"],
      user,
    },
    changesBesideUser: true,
  }),
  ...operation("password_update", {
    description: "A password is changed or reset",
    payload: { reason: ["change-password", "change_password", "reset-password", "administrative"], user },
  }),
  ...operation("identity_create", {
    description: "A user adds a way to log in, such as an OAuth account",
    payload: { identity, "user?": user },
    occasion: "email_change",
  }),
  ...operation("identity_update", {
    description: "A way to log in changes, such as the email address",
    payload: { user, old_identity: identity, new_identity: identity },
    occasion: "email_change",
  }),
  ...operation("identity_delete", {
    description: "A user removes a way to log in",
    payload: { identity, "user?": user },
  }),
  ...operation("session_create", {
    description: "A user logs in, also right after signing up",
    payload: { reason: ["login", "signup", "promote"], user, identity, "session?": "entity" },
    occasion: "login",
  }),
  ...operation("session_delete", {
    description: "A user logs out, or a session is revoked",
    payload: { reason: ["logout", "revoke"], user, "identity?": identity, "session?": "entity" },
  }),
  {
    name: USER_SYNC,
    description: "The whole user after any change, for keeping a copy",
    payload: { user },
    fixed: true,
  },
  ...beforeAndAfter("user_delete", {
    description: "A user is deleted",
    payload: { user, "reason?": "text" },
    userExists: false,
  }),
  {
    name: "before_token_create",
    description: "A token is issued; handlers may add claims",
    payload: { user, "session?": "entity", claims: "object" },
    mutable: ["claims"],
    addsOnly: true,
  },
] as const satisfies readonly BuiltIn[];
