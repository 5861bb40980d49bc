/** Kills the service under load, again and again, and checks that nothing it acknowledged is lost. */
import assert from "node:assert/strict";
import { eventually, sleep } from "../support/wait.ts";
import { databasesUsed, LEAST_DATABASES, liftLimitIfFull, moveBegins, SPARE_DATABASES } from "./databases.ts";
import { putApp, seededRandom, startHandlers, userCreated } from "./tools.ts";

const APP = "/v1/apps/chaos";
const CALLERS = 6;
const USERS = 500;
const TIMEOUT_SECONDS = 5;
const RESUME_LIMIT_MS = 30_000 + TIMEOUT_SECONDS * 1000;
const PATIENCE_MS = 600_000;
/** After every fifth kill, and the last, the service has to resume with no call to wake it. */
const QUIET_EVERY = 5;
const CAP = 12;
const HANDLERS = { plain: {}, capped: { max_concurrency: CAP }, ordered: { ordered: true } };

/** What the callers and the handlers have seen. */
class Witness {
  /** The `seq` of each event whose call got its 202, by id. */
  acknowledged = new Map();
  idsBySeq = new Map();
  highestSeq = 0;
  problems = [];
  duplicates = 0;
  /** While set, requests hang: the last kill is sure to catch some in flight. */
  holding = false;
  handlers = new Map(
    Object.keys(HANDLERS).map((name) => [name, { got: new Set(), held: new Set(), lastSeq: new Map(), inFlight: 0 }]),
  );
  #random;

  constructor(random) {
    this.#random = random;
  }

  sawSeq({ id, seq }, floor = 0) {
    if ((this.idsBySeq.get(seq) ?? id) !== id) this.problems.push(`seq ${seq} was given out twice`);
    if (seq <= floor) this.problems.push(`seq fell from ${floor} to ${seq}`);
    this.idsBySeq.set(seq, id);
    this.highestSeq = Math.max(this.highestSeq, seq);
  }

  answer(name, event, response) {
    this.sawSeq(event, name === "gate" ? event.payload.floor : 0);
    if (name === "gate") return response.end('{"is_allowed":true}');
    const handler = this.handlers.get(name);
    if (++handler.inFlight > CAP && name === "capped") this.problems.push("max_concurrency was exceeded");
    if (this.holding) {
      handler.held.add(event.id);
      return response.once("close", () => handler.inFlight--);
    }
    handler.held.delete(event.id);
    handler.resumed = true;
    const user = event.payload.user.id;
    if (name === "ordered" && event.seq < handler.lastSeq.get(user)) this.problems.push(`${user} is out of order`);
    handler.lastSeq.set(user, event.seq);
    const refuse = this.#random() < 0.02;
    if (!refuse && handler.got.has(event.id)) this.duplicates++;
    if (!refuse) handler.got.add(event.id);
    setTimeout(() => {
      handler.inFlight--;
      response.writeHead(refuse ? 500 : 200).end();
    }, this.#random() * 4);
  }

  get missing() {
    const ids = [...this.acknowledged.keys()];
    return [...this.handlers.values()].reduce((total, { got }) => total + ids.filter((id) => !got.has(id)).length, 0);
  }
}

/** An auth service: it asks, commits, and repeats `after()` under one idempotency key until it gets its 202. */
async function call(server, witness, random, load) {
  const post = async (path, body) => (load.quiet ? undefined : server.api("POST", APP + path, body).catch(() => {}));
  while (load.running) {
    const floor = witness.highestSeq;
    await post("/before", { type: "before_login", payload: { floor } });
    const events = Array.from({ length: 1 + Math.floor(random() * 8) }, () =>
      userCreated(`user-${Math.floor(random() * USERS)}`),
    );
    const body = { events, idempotency_key: crypto.randomUUID() };
    let answer = await post("/events", body);
    while (answer?.status !== 202 && load.running) {
      if (answer && answer.status < 500) witness.problems.push(`after() answered ${JSON.stringify(answer)}`);
      await sleep(100);
      answer = await post("/events", body);
    }
    if (answer?.status !== 202) load.unanswered += events.length;
    for (const event of answer?.body.events ?? []) {
      witness.sawSeq(event, floor);
      witness.acknowledged.set(event.id, event.seq);
    }
  }
}

async function listAll(server) {
  const events = [];
  for (let query = "limit=1000"; query; ) {
    const { body } = await server.api("GET", `${APP}/events?${query}`);
    events.push(...body.events);
    query = body.next_cursor && `limit=1000&cursor=${body.next_cursor}`;
  }
  return events;
}

/** Sends the service nothing, and waits until each handler is served again and has what was cut off in flight. */
async function timeToResume(server, witness) {
  const handlers = [...witness.handlers.values()];
  for (const handler of handlers) handler.resumed = false;
  witness.holding = false;
  await server.start();
  const startedAt = Date.now();
  const owed = handlers.filter(({ got }) => [...witness.acknowledged.keys()].some((id) => !got.has(id)));
  const resumed = () => owed.every(({ resumed }) => resumed) && handlers.every(({ held }) => held.size === 0);
  await eventually(resumed, "work resumed", 2 * RESUME_LIMIT_MS);
  return Date.now() - startedAt;
}

export async function runKills(server, { seed, events, kills }) {
  const random = seededRandom(seed);
  const witness = new Witness(seededRandom(seed + 1));
  const { handler, close } = await startHandlers((...request) => witness.answer(...request));
  await putApp(server, "chaos", {
    event_types: ["before_login"],
    handlers: [
      handler("gate", "before_login"),
      ...Object.entries(HANDLERS).map(([id, fields]) => handler(id, "after_user_create", fields)),
    ],
    after: { timeout_seconds: TIMEOUT_SECONDS },
    retry: { initial_seconds: 0.2, max_seconds: 2, scope: "failed" },
    spare_databases: SPARE_DATABASES,
  });

  const load = { running: true, quiet: false, unanswered: 0 };
  const callers = Array.from({ length: CALLERS }, (_, n) => call(server, witness, seededRandom(seed + 2 + n), load));
  const marks = [...Array.from({ length: kills - 1 }, () => random() * events).sort((a, b) => a - b), events];
  let resumeMs = 0;
  let killsAtMoves = 0;
  for (const [index, mark] of marks.entries()) {
    load.quiet = false;
    const isQuiet = index === kills - 1 || (index + 1) % QUIET_EVERY === 0;
    const delayMs = random() * 1500;
    if (!isQuiet && index % 2 === 0 && (await moveBegins(server, APP))) killsAtMoves++;
    else {
      await eventually(() => witness.acknowledged.size >= mark, "events were accepted", PATIENCE_MS);
      await sleep(delayMs);
    }
    if (isQuiet) {
      witness.holding = true;
      await eventually(() => [...witness.handlers.values()].some(({ held }) => held.size > 0), "a request in flight");
      load.quiet = true;
    }
    await server.kill();
    console.log(
      `kill ${index + 1}: ${witness.acknowledged.size} events acknowledged, ${witness.missing} deliveries open`,
    );
    if (load.quiet) resumeMs = Math.max(resumeMs, await timeToResume(server, witness));
    else await server.start();
  }
  load.running = false;
  await Promise.all(callers);

  await eventually(() => witness.missing === 0, "every event arrived", PATIENCE_MS).catch(() => {});
  const listed = await eventually(async () => {
    await liftLimitIfFull(server);
    const all = await listAll(server);
    const whole = all.length >= witness.acknowledged.size && all.every(({ status }) => status === "delivered");
    return (witness.missing > 0 || whole) && all;
  }, "every event is listed as delivered");
  close();

  const listedSeqs = new Map(listed.map(({ id, seq }) => [id, seq]));
  const figures = {
    seed,
    kills,
    kills_at_moves: killsAtMoves,
    databases: await databasesUsed(server, APP),
    acknowledged: witness.acknowledged.size,
    deliveries: witness.acknowledged.size * witness.handlers.size,
    lost: witness.missing,
    unlisted: [...witness.acknowledged].filter(([id, seq]) => listedSeqs.get(id) !== seq).length,
    duplicates: witness.duplicates,
    longest_resume_ms: resumeMs,
  };
  console.log(JSON.stringify(figures));
  assert.deepEqual([...new Set(witness.problems)], []);
  assert.deepEqual([figures.lost, figures.unlisted], [0, 0], "acknowledged events were lost");
  assert.ok(listed.length <= figures.acknowledged + load.unanswered, "a repeated call was stored twice");
  assert.ok(killsAtMoves > 0 && figures.databases >= LEAST_DATABASES, "too few moves between databases");
  assert.ok(resumeMs <= RESUME_LIMIT_MS, `work resumed only after ${resumeMs} ms`);
}
