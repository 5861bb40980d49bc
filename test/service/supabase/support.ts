/**
 * `requests.json` has what Supabase Auth (commit bc32168e13, on PostgreSQL) sent for made-up people, byte for byte.
 * It signed with `SECRET`, and its `send-sms` with `SECOND_SECRET` as well.
 */
import { Webhook } from "standardwebhooks";
import { expect } from "vitest";
import { receiver } from "../../support/receiver.ts";
import { api, createApp } from "../../support/service.ts";
import requests from "./requests.json";

export const SECRET = `v1,whsec_${btoa("a made-up secret for the fixtures")}`;
export const SECOND_SECRET = `v1,whsec_${btoa("a second made-up secret, for rotation")}`;
export const AUTH_URL = "https://abcdefgh.supabase.co/auth/v1";
export const sources = { supabase: { secret: SECRET, auth_url: AUTH_URL } };
export const MAIL_TYPES = [
  "EmailVerificationRequested",
  "PasswordResetRequested",
  "MagicLinkRequested",
  "OneTimeCodeRequested",
  "SecurityNoticeRequested",
];

/** A recorded body, parsed, after `change` has had it. */
export function recorded(name, change = () => {}) {
  const body = JSON.parse(requests[name].body);
  change(body);
  return body;
}

export function signedHeaders(text, { secret = SECRET, at = Date.now() } = {}) {
  const id = crypto.randomUUID();
  const signature = new Webhook(secret.slice("v1,".length)).sign(id, new Date(at), text);
  return { "webhook-id": id, "webhook-timestamp": String(Math.floor(at / 1000)), "webhook-signature": signature };
}

/** Sends a recorded request by its name, or any body, signed anew. */
export function sendHook({ id }, body, { headers, ...signing } = {}) {
  const text = typeof body === "string" ? (requests[body]?.body ?? body) : JSON.stringify(body);
  const options = { token: null, headers: headers ?? signedHeaders(text, signing) };
  return api("POST", `/v1/apps/${id}/sources/supabase`, text, options);
}

export const createSupabaseApp = (config = {}) => createApp({ sources, ...config });

/** An app with one handler for these types, which gives these replies. */
export async function withHandler(events, replies = [], { handler, ...config } = {}) {
  const hook = await receiver(...replies);
  const app = await createSupabaseApp({
    handlers: [{ id: "gatekeeper", url: hook.url, events, ...handler }],
    ...config,
  });
  return { app, hook };
}

export function expectAccepted({ status, headers, body }) {
  expect([status, headers.get("content-type"), body]).toEqual([200, "application/json", {}]);
}

/** Checks for the one shape that Supabase does not read as a yes, and gives the message that the end user sees. */
export function expectError({ status, headers, body }, http_code) {
  const error = { http_code, message: expect.stringMatching(/\S/) };
  expect([status, headers.get("content-type"), body]).toEqual([200, "application/json", { error }]);
  expect(body.error.message).not.toContain("gatekeeper");
  return body.error.message;
}

export const activityOf = async (app) => (await app.api("GET", "/sources/supabase")).body;
