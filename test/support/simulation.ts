/**
 * One app on a clock that only the test moves. The object, its storage, D1 and the HTTP API are real; the queue
 * and the alarm are played here, so that days of history run in a second and can be repeated exactly. Couriers are
 * played too, for tests that script each of their moves, unless `simulateWithCouriers` asks for the real ones.
 */
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { vi } from "vitest";
import service, { AppObject } from "../../src/index.ts";
import { guardEnv } from "./platform/bindings.ts";
import { intercept } from "./platform/intercept.ts";
import { currentInvocation, invoke } from "./platform/limits.ts";
import { RealCouriers } from "./real-couriers.ts";
import { userCreated } from "./service.ts";

const MAX_STEPS = 20_000;
/** A wait up to this long is no deadline but a turn given to other work, and takes real time. */
const SHORT_WAIT_MS = 50;

export function handler(id, fields) {
  return { id, url: `http://127.0.0.1:9/${id}`, events: ["after_user_create"], ...fields };
}

class Simulation {
  id = `app-${crypto.randomUUID()}`;
  now = Date.UTC(2030, 0, 1);
  alarmAt = null;
  /** Every message sent, and every request made: `{handler, seq, startedAt, endedAt, answer}`. */
  messages = [];
  requests = [];
  usage = { calls: 0, alarms: 0, alarmsSet: 0 };
  /** What a request meets: `{status, ms, retryAfterMs}`, `{hang}`, `{dies}` after the POST, or `{unsent}`. */
  answer = () => ({});
  /** The delays after which a message arrives: none loses it, two double it. */
  carry = () => [5];
  /** How long a message takes from a courier to the object, or back. */
  hopMs = () => 0;
  onClaim = () => {};
  /** After each check-in that got through, with the requests that it reported. */
  onCheckIn = () => {};
  /** After each alarm, and before the clock moves. */
  onStep = () => {};
  /** The `RealCouriers`, if they are in use. */
  couriers;
  /** The Worker's variables, secrets and bindings. Changes take effect at once. */
  variables = {
    ...env,
    APPS: {
      getByName: (app) =>
        app === this.id ? { call: (name, args) => this.#call(name, args) } : env.APPS.getByName(app),
    },
  };
  #agenda = [];
  #couriers = new Map();
  #ctx;
  #object;
  #env = guardEnv(this.variables);

  constructor(ctx, realCouriers) {
    this.#ctx = ctx;
    if (realCouriers)
      this.couriers = new RealCouriers(this, ctx, this.variables, (name, args) => this.#call(name, args));
    ctx.storage.getAlarm = async () => this.alarmAt;
    ctx.storage.setAlarm = async (time) => {
      this.usage.alarmsSet++;
      this.alarmAt = time;
    };
  }

  /** A new instance on the same storage, as after a deploy or an eviction. */
  async restart() {
    this.#object = new AppObject(this.#ctx, this.#env);
  }

  storedBytes() {
    return this.#ctx.storage.sql.databaseSize;
  }

  /** A statement in the object's own database, which no interceptor sees. */
  sql(query) {
    const { sql } = this.#ctx.storage;
    return Object.getPrototypeOf(sql).exec.call(sql, query).toArray();
  }

  /** The cron's visit. */
  sweep() {
    return invoke("object", () => this.#object.sweep());
  }

  async #call(name, args) {
    this.usage.calls++;
    return structuredClone(await invoke("object", () => this.#object.call(name, structuredClone(args))));
  }

  /** Runs one of the object's operations, as a Worker would. */
  async ask(name, ...args) {
    return (await this.#call(name, args)).value;
  }

  async api(method, path, body) {
    const headers = { authorization: `Bearer ${env.ADMIN_TOKEN}` };
    const url = `https://authhooks.test/v1/apps/${this.id}${path}`;
    const request = new Request(url, { method, headers, body: JSON.stringify(body) });
    const response = await invoke("fetch", () => service.fetch(request, this.#env, { waitUntil() {} }));
    return { status: response.status, body: response.status === 204 ? undefined : await response.json() };
  }

  /** One call with an event for each user. Gives nothing if it is refused. */
  async publish(...users) {
    return (await this.api("POST", "/events", { events: users.map((id) => userCreated(id)) })).body.events ?? [];
  }

  async publishMany(count, userOf = (index) => `user-${index}`) {
    const users = Array.from({ length: count }, (_, index) => userOf(index));
    const events = [];
    while (users.length > 0) events.push(...(await this.publish(...users.splice(0, 100))));
    return events;
  }

  async event(id) {
    return (await this.api("GET", `/events/${id}`)).body;
  }

  at(time, action) {
    const later = this.#agenda.findIndex((entry) => entry.time > time);
    const entry = { time, action };
    this.#agenda.splice(later < 0 ? this.#agenda.length : later, 0, entry);
    return entry;
  }

  /** Takes back what `at` returned. */
  cancel(entry) {
    this.#agenda = this.#agenda.filter((other) => other !== entry);
  }

  send(messages) {
    for (const message of messages) {
      this.messages.push(message);
      for (const delayMs of this.carry(message)) {
        if (this.couriers) this.at(this.now + delayMs, () => this.couriers.consume(message));
        else
          for (const [key, number] of message.couriers)
            this.at(this.now + delayMs, () => this.#startCourier(key, number));
      }
    }
  }

  #startCourier(key, number) {
    const courier = this.#couriers.get(`${key} ${number}`) ?? { key, number, running: 0, ended: [] };
    this.#couriers.set(`${key} ${number}`, courier);
    return this.#visit(courier);
  }

  #afterHop(action) {
    const ms = this.hopMs();
    return ms === 0 ? action() : this.at(this.now + ms, action);
  }

  /** A courier checks in when it is started and whenever a request has ended, one check-in at a time. */
  #visit(courier) {
    courier.wantsVisit = courier.away;
    if (courier.away) return;
    courier.away = true;
    const requests = courier.ended.splice(0);
    const reports = requests.map(({ lease, seq, result }) => ({ lease, seq, result }));
    const idleRequests = 6 - courier.running;
    const visit = { handler: courier.key, courier: courier.number, reports, idleRequests, bindingCalls: 15 };
    return this.#afterHop(async () => {
      const reply = await this.#call("checkIn", [visit]).catch((error) => {
        if (!error.message.includes("injected")) throw error;
      });
      if (reply) this.onCheckIn(requests);
      await this.#afterHop(() => {
        for (const job of reply?.value?.jobs ?? []) this.#start(courier, reply.value, job);
        courier.away = false;
        if (courier.wantsVisit) return this.#visit(courier);
      });
    });
  }

  #start(courier, { lease, target }, { seq, delayMs = 0 }) {
    const request = { handler: target.id, key: courier.key, courier: courier.number, seq, lease };
    request.startedAt = this.now + delayMs;
    request.answer = this.answer(request);
    const { status = 200, ms = 10, retryAfterMs, hang = false, body = "", dies, unsent } = request.answer;
    const durationMs = hang ? target.timeoutMs : Math.min(ms, target.timeoutMs);
    request.endedAt = request.startedAt + durationMs;
    request.succeeded = !hang && !unsent && status === 200;
    this.onClaim(request);
    this.requests.push(request);
    if (++courier.running > 6) throw new Error("A courier has more than 6 requests open");
    const attempt = { kind: "attempt", startedAt: request.startedAt, durationMs, timedOut: hang, retryAfterMs };
    const outcome = {
      statusCode: hang ? null : status,
      error: request.succeeded ? null : "failed",
      responseBody: body,
    };
    request.result = unsent ?? { ...attempt, ...outcome };
    this.at(request.endedAt, () => {
      courier.running--;
      if (dies) return;
      // Requests that end together share a check-in.
      if (courier.ended.push(request) === 1) this.at(this.now, () => courier.ended.length > 0 && this.#visit(courier));
    });
  }

  /** Lets the next courier act if that is by `time`, and says if one did. */
  async stepCouriers(time) {
    if (!(this.#agenda[0]?.time <= time)) return false;
    const next = this.#agenda.shift();
    this.onStep();
    this.now = Math.max(this.now, next.time);
    await next.action();
    await this.couriers?.settle();
    return true;
  }

  async #step(until) {
    if (await this.stepCouriers(Math.min(until, this.alarmAt ?? until))) return true;
    if (this.alarmAt === null || this.alarmAt > until) return false;
    this.now = Math.max(this.now, this.alarmAt);
    this.alarmAt = null;
    this.usage.alarms++;
    await invoke("alarm", () => this.#object.alarm());
    this.onStep();
    return true;
  }

  async #runUntil(until) {
    for (let steps = 0; await this.#step(until); steps++) {
      if (steps === MAX_STEPS) throw new Error("The object never comes to rest");
    }
  }

  async runFor(ms) {
    const until = this.now + ms;
    await this.#runUntil(until);
    this.now = Math.max(this.now, until);
  }

  /** Until no alarm is set and no courier is at work. */
  runToRest() {
    return this.#runUntil(Number.POSITIVE_INFINITY);
  }
}

function replaceTimers(simulation) {
  const { couriers } = simulation;
  const real = { setTimeout, clearTimeout };
  vi.stubGlobal("setTimeout", (action, ms) => {
    const kind = currentInvocation()?.kind;
    const followsClock = kind === "courier" || kind === "queue" || (kind === "fetch" && ms > SHORT_WAIT_MS);
    if (couriers && followsClock) return couriers.setTimer(action, ms);
    // An alarm stops waiting for D1 after a real 750 ms. On a busy machine that would make a history unrepeatable.
    return ms <= SHORT_WAIT_MS ? real.setTimeout.call(globalThis, action, ms) : 0;
  });
  vi.stubGlobal("clearTimeout", (timer) =>
    timer?.action ? simulation.cancel(timer) : real.clearTimeout.call(globalThis, timer),
  );
  // Calls come one at a time here, so none has another to wait for.
  vi.stubGlobal("scheduler", { wait: async () => {} });
}

/** Like `simulate`, with the service's own consumer and couriers. */
export function simulateWithCouriers(document, story, seed = 1) {
  return simulate(document, story, seed, true);
}

/** Creates the app and runs `story(simulation)` inside its object. */
export function simulate(document, story, seed = 1, realCouriers = false) {
  return runInDurableObject(env.APPS.getByName(crypto.randomUUID()), async (_, ctx) => {
    const simulation = new Simulation(ctx, realCouriers);
    let state = seed;
    const random = () => {
      state = (state * 48_271 + 1) % 2_147_483_647;
      return state / 2_147_483_647;
    };
    const real = { now: Date.now, random: Math.random };
    Date.now = () => simulation.now;
    Math.random = random;
    replaceTimers(simulation);
    if (realCouriers) vi.stubGlobal("fetch", (url, init) => simulation.couriers.fetch(url, init));
    const stop = intercept("send", ({ bodies }, proceed) =>
      bodies[0].app === simulation.id ? simulation.send(bodies) : proceed(),
    );
    try {
      await simulation.restart();
      const created = await simulation.api("PUT", "", document);
      if (created.status !== 200) throw new Error(JSON.stringify(created.body));
      return await story(simulation);
    } finally {
      stop();
      vi.unstubAllGlobals();
      Date.now = real.now;
      Math.random = real.random;
    }
  });
}
