/** Turns a hook of Supabase Auth into the ordinary `before()` and `after()` calls. Nothing here calls or stores. */

import * as z from "zod";
import type { AfterCall, BeforeCall, CallContext } from "../model/calls/calls.ts";
import { invalid } from "../model/errors.ts";
import { type JsonObject, objectOf } from "../model/json/json.ts";
import { validate } from "../model/values/validation.ts";
import { HOOK_NAMES, HOOK_SCHEMAS, type HookName, type HookUser, isHookName, metadataSchema } from "./hooks.ts";
import { mailEvents, required, smsEvent } from "./mails.ts";
import { emailIdentityOf, knownFields, signUpOf, userOf } from "./users.ts";

/** With both calls, `after` is made only if `before` has allowed. */
export interface Translation {
  before?: BeforeCall;
  after?: AfterCall;
}

const envelopeSchema = z.object({ metadata: metadataSchema });

function textOf(value: unknown): string | undefined {
  return typeof value === "string" && value !== "" ? value : undefined;
}

/** Which hook a body is, if it is one of those that are taken. */
export function hookNameOf(body: unknown): HookName | undefined {
  const name = textOf(objectOf(objectOf(body).metadata).name);
  return name !== undefined && isHookName(name) ? name : undefined;
}

function tokenCall(body: JsonObject, context: CallContext): BeforeCall {
  const { user_id, authentication_method } = validate(HOOK_SCHEMAS["customize-access-token"], body);
  const claims = body.claims as JsonObject;
  const user = knownFields({
    id: user_id,
    email: textOf(claims.email),
    phone: textOf(claims.phone),
    is_anonymous: claims.is_anonymous === true,
    user_metadata: claims.user_metadata,
    app_metadata: claims.app_metadata,
  });
  const sessionId = textOf(claims.session_id);
  const payload = { user, session: sessionId && { id: sessionId }, claims, method: authentication_method };
  return { type: "before_token_create", payload, context: { ...context, user_id } };
}

/** Supabase has no blocking hook for a change of address, but undoes the change when its mail fails. */
function emailChangeCall(hookUser: HookUser, context: CallContext): BeforeCall {
  const { id, email, new_email } = hookUser;
  const user = userOf(hookUser);
  const identity = emailIdentityOf(id, required(new_email, "user.new_email"));
  const call = email
    ? {
        type: "before_identity_update",
        payload: { user, old_identity: emailIdentityOf(id, email), new_identity: identity },
      }
    : { type: "before_identity_create", payload: { user, identity } };
  return { ...call, context: { ...context, user_id: id } };
}

/** Throws for a hook that is not taken, and for a body that lacks what its hook needs. */
export function translate(body: unknown, authUrl: string): Translation {
  if (objectOf(body).metadata === undefined) {
    throw invalid("InvalidInput", [{ path: "metadata", message: "is required; use Supabase Auth 2.187.0 or later" }]);
  }
  const { uuid, name, ip_address } = validate(envelopeSchema, body).metadata;
  const context = { request_id: uuid, ip_address };
  // The header `webhook-id` would not do: Supabase makes a new one for each attempt.
  const afterCall = (events: AfterCall["events"]): AfterCall => ({ events, context, idempotency_key: uuid });

  switch (name) {
    case "before-user-created":
      return {
        before: { type: "before_user_create", payload: signUpOf(validate(HOOK_SCHEMAS[name], body).user), context },
      };
    case "customize-access-token":
      return { before: tokenCall(objectOf(body), context) };
    case "send-email": {
      const mail = validate(HOOK_SCHEMAS[name], body);
      const changesEmail = mail.email_data.email_action_type === "email_change";
      const after = afterCall(mailEvents(mail, authUrl));
      return changesEmail ? { before: emailChangeCall(mail.user, context), after } : { after };
    }
    case "send-sms":
      return { after: afterCall([smsEvent(validate(HOOK_SCHEMAS[name], body))]) };
  }
  const message = `the hook ${JSON.stringify(name)} is not supported. Turn it off in Supabase, and use only ${HOOK_NAMES.join(", ")}`;
  throw invalid("InvalidInput", [{ path: "metadata.name", message }]);
}
