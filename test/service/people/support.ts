import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect } from "vitest";
import { user } from "../../support/service.ts";
import { objectText } from "../../support/stored.ts";
import { eventually } from "../../support/wait.ts";

export const person = (id, email) => user(id, { email });

export function signUp(id, email, identity = `identity-of-${id}`) {
  return { type: "after_user_create", payload: { user: person(id, email), identities: [{ id: identity }] } };
}

export function resetMail(identity_id, fields) {
  return { type: "PasswordResetRequested", payload: { identity_id, reset_token: "token", ...fields } };
}

export function trySignUp(app, id, email, context) {
  return app.before("before_user_create", signUp(id, email).payload, context);
}

export async function decisionsOf(app, query = "") {
  const { status, text, body } = await app.api("GET", `/decisions?${query}`);
  expect(status, text).toBe(200);
  return body.decisions;
}

/** The app's decisions, once there are at least `count`. */
export function listed(app, count) {
  return eventually(async () => {
    const decisions = await decisionsOf(app, "limit=1000");
    return decisions.length >= count && decisions;
  }, `${count} decisions`);
}

export async function readUser(app, id) {
  return (await app.api("GET", `/users/${encodeURIComponent(id)}`)).body;
}

export async function requestErasure(app, id) {
  const answer = await app.api("DELETE", `/users/${encodeURIComponent(id)}`);
  expect(answer.status, answer.text).toBe(202);
}

export function erased(app, id) {
  return eventually(async () => (await readUser(app, id)).erasure === "completed", `the erasure of ${id}`);
}

export async function erase(app, id) {
  await requestErasure(app, id);
  await erased(app, id);
}

export function inObject(app, query) {
  return runInDurableObject(app.stub(), (_, { storage }) => storage.sql.exec(query).toArray());
}

/** All that the object and the four databases hold, in lower case. */
export async function allStored(app) {
  const texts = [await objectText(app)];
  for (const database of [env.DB, env.DB_SECOND, env.DB_THIRD, env.DB_FOURTH]) {
    const tables = ["events", "attempts", "event_tags", "decisions"];
    const results = await database.batch(tables.map((table) => database.prepare(`SELECT * FROM ${table}`)));
    texts.push(JSON.stringify(results.map(({ results: rows }) => rows)));
  }
  return texts.join().toLowerCase();
}
