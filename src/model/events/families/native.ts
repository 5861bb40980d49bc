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
  ...operation("user_create", { payload: { user, identities: "entities" }, userExists: true, occasion: "sign_up" }),
  ...operation("user_update", {
    payload: {
      reason: ["update-metadata", "update_metadata", "update-identity", "verification", "administrative"],
      user,
    },
    changesBesideUser: true,
  }),
  ...operation("password_update", {
    payload: { reason: ["change-password", "change_password", "reset-password", "administrative"], user },
  }),
  ...operation("identity_create", { payload: { identity, "user?": user }, occasion: "email_change" }),
  ...operation("identity_update", {
    payload: { user, old_identity: identity, new_identity: identity },
    occasion: "email_change",
  }),
  ...operation("identity_delete", { payload: { identity, "user?": user } }),
  ...operation("session_create", {
    payload: { reason: ["login", "signup", "promote"], user, identity, "session?": "entity" },
    occasion: "login",
  }),
  ...operation("session_delete", {
    payload: { reason: ["logout", "revoke"], user, "identity?": identity, "session?": "entity" },
  }),
  { name: USER_SYNC, payload: { user }, fixed: true },
  ...beforeAndAfter("user_delete", { payload: { user, "reason?": "text" }, userExists: false }),
  {
    name: "before_token_create",
    payload: { user, "session?": "entity", claims: "object" },
    mutable: ["claims"],
    addsOnly: true,
  },
] as const satisfies readonly BuiltIn[];
