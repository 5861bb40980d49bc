/**
 * The service's own queue consumer and couriers, on a simulation's clock. Their timers join its agenda, and their
 * requests are answered from `simulation.answer`, so nothing is sent anywhere.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import service, { AppObject } from "../../src/index.ts";
import { guardEnv } from "./platform/bindings.ts";
import { currentInvocation, invoke, limitRequest } from "./platform/limits.ts";

const NEVER = new Promise(() => {});
const realSetTimeout = globalThis.setTimeout;

/** The courier whose code is running. All invocations of an object share its `requests`. */
const currentCourier = () => currentInvocation()?.requests.courier;

export class RealCouriers {
  /** Variables in which couriers differ from the app's object, as they may for 300 s after a deploy. */
  variables = {};
  /** Says if the answer to a check-in is lost on its way back. */
  losesAnswer = () => false;
  /** Before a check-in reaches the object. */
  onVisit = () => {};
  /** When a request starts, with its `url`, `headers` and `body`. */
  onRequest = () => {};
  usage = { starts: 0, alarms: 0 };
  #simulation;
  #ctx;
  #env;
  #callApp;
  #couriers = new Map();
  #callsUnderWay = 0;
  /** A courier has just had an answer, and may not have acted on it yet. */
  #answered = false;
  #checkIns = Promise.resolve();
  #failure;

  constructor(simulation, ctx, variables, callApp) {
    this.#simulation = simulation;
    this.#ctx = ctx;
    this.#callApp = callApp;
    const APPS = { getByName: (name) => (name === simulation.id ? this.#appStub() : this.#courierStub(name)) };
    const own = (name) => (name === "APPS" ? APPS : name in this.variables ? this.variables[name] : variables[name]);
    this.#env = guardEnv(new Proxy({}, { get: (_, name) => own(name) }));
  }

  /** In place of `setTimeout`. The timers of a courier that has been killed never fire. */
  setTimer(action, ms = 0) {
    const courier = currentCourier();
    const fire = AsyncLocalStorage.bind(action);
    return this.#simulation.at(this.#simulation.now + ms, () => void (courier?.dead || fire()));
  }

  consume(message) {
    const batch = { queue: "authhooks-deliveries", messages: [{ id: crypto.randomUUID(), body: message }] };
    this.#watch(invoke("queue", () => service.queue(batch, this.#env, { waitUntil() {} })));
  }

  killAll() {
    for (const courier of this.#couriers.values()) courier.dead = true;
  }

  /** Waits until every courier waits for the clock. Throws what a watcher threw, since a courier would catch it. */
  async settle() {
    do {
      this.#answered = false;
      await new Promise((resolve) => realSetTimeout.call(globalThis, resolve, 0));
    } while (this.#callsUnderWay > 0 || this.#answered);
    if (this.#failure) throw this.#failure;
  }

  #watch(work) {
    work.catch((error) => {
      this.#failure ??= error;
    });
  }

  #tell(watcher) {
    try {
      watcher();
    } catch (error) {
      this.#failure ??= error;
    }
  }

  #courierNamed(name) {
    const known = this.#couriers.get(name);
    if (known && !known.dead) return known;
    // An object takes only a real `ctx`, and must not set the alarm of the app that lends it one.
    const object = new AppObject(this.#ctx, this.#env);
    object.ctx = { id: { name }, storage: { setAlarm: async () => void this.usage.alarms++ } };
    const courier = { object, claims: [], dead: false };
    courier.requests = { waiting: 0, courier };
    this.#couriers.set(name, courier);
    return courier;
  }

  #courierStub(name) {
    const call = async (method, args) => {
      const { object, requests } = this.#courierNamed(name);
      this.usage.starts++;
      return invoke("courier", () => object[method](...structuredClone(args)), undefined, requests);
    };
    return new Proxy({}, { get: (_, method) => (method === "then" ? undefined : (...args) => call(method, args)) });
  }

  #appStub() {
    return { call: (name, args) => (name === "checkIn" ? this.#checkIn(args[0]) : this.#callApp(name, args)) };
  }

  /** One at a time, so that the watchers see check-ins in the order in which the object does. */
  async #checkIn(visit) {
    const courier = currentCourier();
    if (courier.dead) return NEVER;
    this.#callsUnderWay++;
    const turn = this.#checkIns.then(() => this.#visit(courier, visit));
    this.#checkIns = turn.catch(() => {});
    try {
      const reply = await turn;
      if (this.losesAnswer()) throw new Error("injected: the answer was lost");
      return reply;
    } finally {
      this.#callsUnderWay--;
      this.#answered = true;
    }
  }

  async #visit(courier, visit) {
    const simulation = this.#simulation;
    this.#tell(this.onVisit);
    const reply = await this.#callApp("checkIn", [visit]);
    const reported = visit.reports.flatMap(({ lease, seq, result }) => {
      const index = courier.claims.findIndex((claim) => claim.lease === lease && claim.seq === seq);
      return index < 0 ? [] : Object.assign(courier.claims.splice(index, 1)[0], { result });
    });
    this.#tell(() => simulation.onCheckIn(reported));
    const { lease, target, jobs = [] } = reply.value ?? {};
    for (const { seq } of jobs) {
      const claim = { handler: target.id, key: visit.handler, seq, lease, claimedAt: simulation.now, target };
      courier.claims.push(claim);
      this.#tell(() => simulation.onClaim(claim));
    }
    return reply;
  }

  /** In place of `fetch`. A BEFORE handler, which the Worker itself calls, allows at once. */
  fetch(url, init) {
    const courier = currentCourier();
    if (!courier) return Promise.resolve(Response.json({ is_allowed: true }));
    return courier.dead ? NEVER : limitRequest(() => this.#answer(courier, url, init), init.signal);
  }

  #answer(courier, url, { headers, body: bytes, signal }) {
    const simulation = this.#simulation;
    const body = typeof bytes === "string" ? bytes : new TextDecoder().decode(bytes);
    const request = courier.claims.findLast(({ seq }) => seq === JSON.parse(body).seq);
    const { timeoutMs } = request.target;
    request.startedAt = simulation.now;
    request.answer = simulation.answer(request);
    const { status = 200, ms = 10, retryAfterMs, hang = false, echo, dies } = request.answer;
    request.endedAt = request.startedAt + (hang ? timeoutMs : Math.min(ms, timeoutMs));
    request.succeeded = !hang && ms < timeoutMs && status === 200;
    this.#tell(() => this.onRequest(request, { url, headers: new Headers(headers), body }));
    simulation.requests.push(request);
    if (dies) courier.dead = true;

    return new Promise((resolve, reject) => {
      signal.addEventListener("abort", () => reject(signal.reason));
      const headers = retryAfterMs === undefined ? {} : { "retry-after": String(retryAfterMs / 1000) };
      const text = echo ? JSON.stringify(JSON.parse(body).payload) : null;
      if (!hang) setTimeout(() => resolve(new Response(text, { status, headers })), ms);
    });
  }
}
