/** Authgear's hooks as of August 2026: 9 blocking and 27 non-blocking types. */
import { alike, type BuiltIn } from "../declaration.ts";

const user = {
  id: "id",
  "standard_attributes?": "object",
  "custom_attributes?": "object",
  "roles?": "texts",
  "groups?": "texts",
} as const;
const identities = "entities";
const identity = "entity";
const authentication_context = "object";

const blocking = { blocking: true, reasonOptional: true, stopsOnDeny: true } as const;
const mutatesUser = {
  ...blocking,
  mutable: ["user.standard_attributes", "user.custom_attributes", "user.roles", "user.groups"],
  ignoredMutations: ["jwt", "id_token"],
} as const;
const authentication = { ...blocking, ignoredMutations: ["user", "jwt", "id_token"] } as const;

export const AUTHGEAR = [
  ...alike(["user.pre_create"], {
    ...mutatesUser,
    payload: { user, identities },
    userExists: true,
    occasion: "sign_up",
  }),
  ...alike(["user.profile.pre_update", "user.pre_schedule_deletion", "user.pre_schedule_anonymization"], {
    ...mutatesUser,
    payload: { user },
  }),
  ...alike(["oidc.jwt.pre_create"], {
    ...blocking,
    payload: { user, identities, jwt: { payload: "object" } },
    mutable: ["jwt.payload"],
    addsOnly: true,
    ignoredMutations: ["user", "id_token"],
  }),
  ...alike(["oidc.id_token.pre_create"], {
    ...blocking,
    payload: { user, identities, id_token: { payload: "object" } },
    mutable: ["id_token.payload"],
    addsOnly: true,
    ignoredMutations: ["user", "jwt"],
  }),
  ...alike(["authentication.pre_initialize"], {
    ...authentication,
    payload: { authentication_context },
    demands: ["constraints", "rate_limits", "bot_protection"],
  }),
  ...alike(["authentication.post_identified"], {
    ...authentication,
    payload: { authentication_context, identification: "object" },
    demands: ["constraints", "rate_limits", "bot_protection"],
  }),
  ...alike(["authentication.pre_authenticated"], {
    ...authentication,
    payload: { authentication_context },
    demands: ["constraints", "rate_limits"],
    occasion: "login",
  }),

  ...alike(["user.created"], { payload: { user, identities } }),
  ...alike(["user.authenticated", "user.reauthenticated"], { payload: { user, session: "entity" } }),
  ...alike(["user.anonymous.promoted"], { payload: { anonymous_user: user, user, identities } }),
  ...alike(
    [
      "user.profile.updated",
      "user.disabled",
      "user.reenabled",
      "user.anonymized",
      "user.deletion_scheduled",
      "user.deletion_unscheduled",
      "user.anonymization_scheduled",
      "user.anonymization_unscheduled",
    ],
    { payload: { user } },
  ),
  ...alike(["user.deleted"], { payload: { user, "reason?": "text" } }),
  ...alike(
    [
      "identity.email.added",
      "identity.email.removed",
      "identity.phone.added",
      "identity.phone.removed",
      "identity.username.added",
      "identity.username.removed",
      "identity.oauth.connected",
      "identity.oauth.disconnected",
      "identity.biometric.enabled",
      "identity.biometric.disabled",
    ],
    { payload: { user, identity } },
  ),
  ...alike(["identity.email.updated", "identity.phone.updated", "identity.username.updated"], {
    payload: { user, old_identity: identity, new_identity: identity },
  }),
  ...alike(["usage.alert.triggered"], { payload: { usage: "object" } }),
] as const satisfies readonly BuiltIn[];
