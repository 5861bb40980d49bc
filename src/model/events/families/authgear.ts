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
  ...alike(
    { "user.pre_create": "A user is about to be created" },
    {
      ...mutatesUser,
      payload: { user, identities },
      userExists: true,
      occasion: "sign_up",
    },
  ),
  ...alike(
    {
      "user.profile.pre_update": "A profile is about to change",
      "user.pre_schedule_deletion": "A user's deletion is about to be scheduled",
      "user.pre_schedule_anonymization": "A user's anonymization is about to be scheduled",
    },
    {
      ...mutatesUser,
      payload: { user },
    },
  ),
  ...alike(
    { "oidc.jwt.pre_create": "An access token is issued; handlers may add claims" },
    {
      ...blocking,
      payload: { user, identities, jwt: { payload: "object" } },
      mutable: ["jwt.payload"],
      addsOnly: true,
      ignoredMutations: ["user", "id_token"],
    },
  ),
  ...alike(
    { "oidc.id_token.pre_create": "An ID token is issued; handlers may add claims" },
    {
      ...blocking,
      payload: { user, identities, id_token: { payload: "object" } },
      mutable: ["id_token.payload"],
      addsOnly: true,
      ignoredMutations: ["user", "jwt"],
    },
  ),
  ...alike(
    { "authentication.pre_initialize": "A sign-up or login is about to begin" },
    {
      ...authentication,
      payload: { authentication_context },
      demands: ["constraints", "rate_limits", "bot_protection"],
    },
  ),
  ...alike(
    { "authentication.post_identified": "A person has said who they are, but not yet proved it" },
    {
      ...authentication,
      payload: { authentication_context, identification: "object" },
      demands: ["constraints", "rate_limits", "bot_protection"],
    },
  ),
  ...alike(
    { "authentication.pre_authenticated": "A sign-up or login is about to complete" },
    {
      ...authentication,
      payload: { authentication_context },
      demands: ["constraints", "rate_limits"],
      occasion: "login",
    },
  ),

  ...alike({ "user.created": "A user is created" }, { payload: { user, identities } }),
  ...alike(
    { "user.authenticated": "A user logs in", "user.reauthenticated": "A logged-in user proves who they are again" },
    { payload: { user, session: "entity" } },
  ),
  ...alike(
    { "user.anonymous.promoted": "An anonymous user becomes a regular one" },
    { payload: { anonymous_user: user, user, identities } },
  ),
  ...alike(
    {
      "user.profile.updated": "A profile changes",
      "user.disabled": "A user is disabled",
      "user.reenabled": "A disabled user is enabled again",
      "user.anonymized": "A user's personal data is removed",
      "user.deletion_scheduled": "A user's deletion is scheduled",
      "user.deletion_unscheduled": "A scheduled deletion is called off",
      "user.anonymization_scheduled": "A user's anonymization is scheduled",
      "user.anonymization_unscheduled": "A scheduled anonymization is called off",
    },
    { payload: { user } },
  ),
  ...alike({ "user.deleted": "A user is deleted" }, { payload: { user, "reason?": "text" } }),
  ...alike(
    {
      "identity.email.added": "A user adds an email address",
      "identity.email.removed": "A user removes an email address",
      "identity.phone.added": "A user adds a phone number",
      "identity.phone.removed": "A user removes a phone number",
      "identity.username.added": "A user adds a username",
      "identity.username.removed": "A user removes a username",
      "identity.oauth.connected": "A user links an OAuth account",
      "identity.oauth.disconnected": "A user unlinks an OAuth account",
      "identity.biometric.enabled": "A user turns biometric login on",
      "identity.biometric.disabled": "A user turns biometric login off",
    },
    { payload: { user, identity } },
  ),
  ...alike(
    {
      "identity.email.updated": "A user changes an email address",
      "identity.phone.updated": "A user changes a phone number",
      "identity.username.updated": "A user changes a username",
    },
    {
      payload: { user, old_identity: identity, new_identity: identity },
    },
  ),
  ...alike(
    { "usage.alert.triggered": "Use of Authgear reaches a limit that you set" },
    { payload: { usage: "object" } },
  ),
] as const satisfies readonly BuiltIn[];
