/** Failed logins, second factors, organizations and API keys. */
import { alike, type BuiltIn, beforeAndAfter } from "../declaration.ts";

const user = "entity";
const organization = "entity";

// Without a user there is nothing to mutate, and a mutation must not be dropped unseen.
const ofOrganization = { payload: { organization }, mutable: [], userSync: "if-user" } as const;
const ofInvitation = { ...ofOrganization, payload: { organization, invitation: "entity" } } as const;
const ofMember = { payload: { organization, member: "entity", user } } as const;

export const MANAGEMENT = [
  {
    name: "after_login_failure",
    payload: { reason: "text", method: "text", "login_id?": "text", "user?": user },
    userSync: "never",
  },
  ...alike(["after_factor_create", "after_factor_delete"], { payload: { user, factor: { type: "text" } } }),
  ...beforeAndAfter("organization_create", ofOrganization),
  ...beforeAndAfter("organization_update", ofOrganization),
  ...beforeAndAfter("organization_delete", ofOrganization),
  ...beforeAndAfter("member_create", ofMember),
  ...beforeAndAfter("member_update", ofMember),
  ...beforeAndAfter("member_delete", ofMember),
  ...beforeAndAfter("invitation_create", ofInvitation),
  ...beforeAndAfter("invitation_update", ofInvitation),
  {
    name: "InvitationRequested",
    payload: { email: "text", invitation_url: "text", organization, "invitation?": "entity" },
    secret_fields: ["invitation_url"],
  },
  ...alike(["after_api_key_create", "after_api_key_delete"], {
    payload: { "user?": user, api_key: { id: "id", "name?": "text" } },
    userSync: "if-user",
  }),
] as const satisfies readonly BuiltIn[];
