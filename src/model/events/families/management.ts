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
    description: "A login fails, for example with a wrong password",
    payload: { reason: "text", method: "text", "login_id?": "text", "user?": user },
    userSync: "never",
  },
  ...alike(
    {
      after_factor_create: "A user adds a second factor or a passkey",
      after_factor_delete: "A user removes a second factor or a passkey",
    },
    { payload: { user, factor: { type: "text" } } },
  ),
  ...beforeAndAfter("organization_create", { ...ofOrganization, description: "An organization is created" }),
  ...beforeAndAfter("organization_update", { ...ofOrganization, description: "An organization is changed" }),
  ...beforeAndAfter("organization_delete", { ...ofOrganization, description: "An organization is deleted" }),
  ...beforeAndAfter("member_create", { ...ofMember, description: "A user joins an organization" }),
  ...beforeAndAfter("member_update", { ...ofMember, description: "A member's role changes" }),
  ...beforeAndAfter("member_delete", { ...ofMember, description: "A member leaves or is removed" }),
  ...beforeAndAfter("invitation_create", { ...ofInvitation, description: "Someone is invited to an organization" }),
  ...beforeAndAfter("invitation_update", {
    ...ofInvitation,
    description: "An invitation is accepted, rejected or cancelled",
  }),
  {
    name: "InvitationRequested",
    description: "An invitation to an organization is to be mailed",
    payload: { email: "text", invitation_url: "text", organization, "invitation?": "entity" },
    secret_fields: ["invitation_url"],
  },
  ...alike(
    {
      after_api_key_create: "An API key is created in your auth service",
      after_api_key_delete: "An API key is deleted in your auth service",
    },
    {
      payload: { "user?": user, api_key: { id: "id", "name?": "text" } },
      userSync: "if-user",
    },
  ),
] as const satisfies readonly BuiltIn[];
