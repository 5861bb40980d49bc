/** One release leaves each kind of work half done, and another must finish it. For 0.2.0 and later. */
import assert from "node:assert/strict";
import { eventually } from "../support/wait.ts";
import { assertResetArrived, listEvents, mailer, RESET, RETRY } from "./shop.ts";

/** Small, so that a few events make the app move to its spare database. */
export const VARIABLES = { DATABASE_LIMIT_BYTES: "1000000" };
const REPLAY_STEP_EVENTS = 100;
/** A replay by user needs this index and a write does not, so without it only the replay stands still. */
const SUBJECT_INDEX = "SELECT sql FROM sqlite_master WHERE name = 'events_subject'";
const TROUBLE = /delivery_fault|queue_message_ignored|internal_error|_failed/;

export const note = (payload) => ({ type: "note", payload });
export const userOf = (name) => ({ id: `id-${name}`, email: `${name}@shop.example` });
export const publish = async (service, ...events) => (await service.api("POST", "/events", { events })).events;
export const readUser = (service, id) => service.api("GET", `/users/${encodeURIComponent(id)}`);
const readEvent = (service, { id }) => service.api("GET", `/events/${id}`);
const signUpOf = (name) => ({ user: userOf(name), identities: [{ id: `identity-${name}` }] });

export async function search(service, list, email) {
  return (await service.api("GET", `/${list}?email=${encodeURIComponent(email)}`))[list];
}

/** Has the gate refuse a call, and waits until its decision is listed. */
export async function refuse(service, type, payload) {
  const request_id = crypto.randomUUID();
  const { status } = await service.request("POST", "/before", { type, payload, context: { request_id } });
  assert.equal(status, 403);
  return eventually(async () => (await service.api("GET", `/decisions?request_id=${request_id}`)).decisions[0]);
}

export function refuseSignUp(service, email) {
  return refuse(service, "before_user_create", { user: { id: `draft-${crypto.randomUUID()}`, email }, identities: [] });
}

export function erased(service, id) {
  return eventually(async () => (await readUser(service, id)).erasure === "completed", `the erasure of ${id}`);
}

export async function erase(service, id) {
  await service.api("DELETE", `/users/${encodeURIComponent(id)}`);
  await erased(service, id);
}

/** Waits until no request is in flight. A kill would leave its lease, which lasts for over a minute. */
export function quiet(service) {
  const isOut = ({ deliveries }) => deliveries.some(({ status }) => status === "pending");
  return eventually(async () => !(await listEvents(service)).some(isOut), "no delivery is under way");
}

export function assertNoTrouble(service) {
  assert.deepEqual(
    service.logs.filter((line) => TROUBLE.test(line)),
    [],
  );
}

/** Stops the service, and checks that none of these texts is in the object or in a database. */
export async function assertNotStored(service, ...texts) {
  const stored = [];
  for (const binding of ["DB", "DB_SECOND"]) {
    const database = await service.database(binding);
    const queries = ["events", "attempts", "decisions"].map((table) => database.prepare(`SELECT * FROM ${table}`));
    stored.push(...(await database.batch(queries)).flatMap(({ results }) => results));
  }
  await service.stop();
  for (const { name } of service.queryObject("SELECT name FROM sqlite_master WHERE type = 'table'")) {
    stored.push(...service.queryObject(`SELECT * FROM "${name}"`));
  }
  const rows = stored.map((row) => JSON.stringify(row).toLowerCase());
  assert.deepEqual(
    rows.filter((row) => texts.some((text) => row.includes(text))),
    [],
  );
}

async function configure(service) {
  const handlers = [
    service.handler("gate", ["before_*"]),
    service.handler("crm", ["after_user_create", "note", "OneTimeCodeRequested"]),
    service.handler("audit", ["after_user_delete"], { enabled: false }),
    service.handler("copy", ["note"], { enabled: false, filter: { "payload.copied": true } }),
    mailer(service),
  ];
  await service.api("PUT", "", { handlers, event_types: ["note"], retry: RETRY, spare_databases: ["DB_SECOND"] });
  service.answers.gate = (response, { payload }) =>
    response.end(JSON.stringify(payload.user.welcome ? { is_allowed: true } : { is_allowed: false, reason: "Closed" }));
}

async function fillFirstDatabase(service) {
  const bulky = note({ text: "x".repeat(100_000) });
  await eventually(async () => {
    await publish(service, bulky);
    await quiet(service);
    return (await service.api("GET", "/stats")).storage.length === 2;
  }, "the move to the spare database");
}

/** Erin's erasure waits for a delivery to a paused handler. */
async function beginErasure(service, created) {
  const [open] = await publish(service, { type: "after_user_delete", payload: { user: userOf("erin") } });
  await service.api("DELETE", "/users/id-erin");
  await eventually(async () => (await readEvent(service, created)).erased, "the erasure's first pass");
  assert.equal((await readUser(service, "id-erin")).erasure, "running");
  return open;
}

/** The replay opens its first page, in the first database, and cannot read the second. Gives what mends that. */
async function beginReplay(service) {
  await service.api("PATCH", "/handlers/copy", { filter: null });
  const spare = await service.database("DB_SECOND");
  const createIndex = await spare.prepare(SUBJECT_INDEX).first("sql");
  await spare.exec("DROP INDEX events_subject");
  const { id } = await service.api("POST", "/replays", { filter: { user_id: "id-rey" }, handler: "copy" });
  const hasOpenedPage = async () => (await service.api("GET", `/replays/${id}`)).scheduled === REPLAY_STEP_EVENTS;
  await eventually(hasOpenedPage, "the replay's first page");
  return { id, mend: async () => (await service.database("DB_SECOND")).prepare(createIndex).run() };
}

/** Ends with the service stopped. `more` adds what only the running release can store. */
export async function leaveWork(service, more = () => {}) {
  await configure(service);
  const created = ["kim", "erin", "gus"].map((name) => ({ type: "after_user_create", payload: signUpOf(name) }));
  const [kim, erin] = await publish(service, ...created);
  const reys = (count) => publish(service, ...Array.from({ length: count }, () => note({ user: { id: "id-rey" } })));
  const replayed = [...(await reys(REPLAY_STEP_EVENTS)), ...(await reys(10))];
  const addresses = ["Kim@Shop.example", "erin@shop.example", "gus@shop.example", "jo@bücher.example"];
  const [kimsRefusal, , , josRefusal] = await Promise.all(addresses.map((email) => refuseSignUp(service, email)));
  await fillFirstDatabase(service);
  replayed.push(...(await reys(10)));
  const [reset] = await publish(service, { ...RESET, payload: { ...RESET.payload, identity_id: "identity-kim" } });
  await more();
  await quiet(service);

  await erase(service, "id-gus");
  const erinsOpen = await beginErasure(service, erin);
  const replay = await beginReplay(service);
  await service.api("PATCH", "/handlers/mailer", { enabled: false });
  const keyed = { events: [RESET], idempotency_key: "the last call" };
  const { events: young } = await service.api("POST", "/events", keyed);
  const config = await service.api("GET", "");
  assert.equal((await service.api("GET", `/replays/${replay.id}`)).status, "running");
  await service.whileStopped(replay.mend);
  service.logs = [];
  return { kimsEvents: [kim, reset], kimsRefusal, josRefusal, erinsOpen, replay, replayed, keyed, young, config };
}

/** What was stored is found, in both databases. It holds before and after `finishWork`. */
export async function assertStoredIsFound(service, left) {
  const ids = (items) => items.map(({ id }) => id);
  assert.deepEqual(ids(await search(service, "events", "kim@shop.example")), ids(left.kimsEvents));
  assert.deepEqual(await search(service, "decisions", "kim@shop.example"), [left.kimsRefusal]);
  assert.deepEqual(await service.api("GET", `/decisions/${left.josRefusal.id}`), left.josRefusal);
  assert.deepEqual(await readUser(service, "id-gus"), { events: 0, decisions: 0, erasure: "completed" });
  const { storage } = await service.api("GET", "/stats");
  assert.deepEqual(
    storage.map(({ database }) => database),
    ["DB", "DB_SECOND"],
  );
  const repeat = await service.api("POST", "/events", left.keyed);
  assert.deepEqual([repeat.duplicate, repeat.events], [true, left.young]);
  assert.equal((await fetch(`${await service.url()}/health`)).status, 200);
}

/** A configuration as today's release shows it, whichever release has shown it. */
function withTodaysDefaults({ warnings: _, handlers, ...settings }) {
  return { rules: [], ...settings, handlers: handlers.map((handler) => ({ mode: "enforce", ...handler })) };
}

export async function finishWork(service, left) {
  assert.deepEqual(withTodaysDefaults(await service.api("GET", "")), withTodaysDefaults(left.config));
  await assertStoredIsFound(service, left);
  assert.equal((await readUser(service, "id-erin")).erasure, "running");

  for (const id of ["audit", "copy", "mailer"]) await service.api("PATCH", `/handlers/${id}`, { enabled: true });
  const isReplayed = async () => (await service.api("GET", `/replays/${left.replay.id}`)).status === "completed";
  await eventually(isReplayed, "the end of the replay");
  await erased(service, "id-erin");
  await quiet(service);

  const seqsAt = (handler) =>
    service
      .sentTo(handler)
      .map(({ event }) => event.seq)
      .sort((a, b) => a - b);
  assert.deepEqual(
    seqsAt("copy"),
    left.replayed.map(({ seq }) => seq),
    "the replay sends each event once",
  );
  assert.deepEqual(
    service.sentTo("audit").map(({ event }) => event.payload.user),
    [userOf("erin")],
  );
  assert.equal((await readEvent(service, left.erinsOpen)).erased, true);
  assertResetArrived(service, left.young[0]);
  assert.equal((await service.api("GET", "/stats")).backlog.open_deliveries, 0);
  assertNoTrouble(service);
}
