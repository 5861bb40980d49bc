/** What each step of a random history does to a simulation, and tells its referees. */
import { expect } from "vitest";
import { intercept } from "./platform/intercept.ts";
import { userCreated } from "./service.ts";
import { handler } from "./simulation.ts";

export const SECRET_TYPE = { name: "code_sent", secret_fields: ["code"] };
export const ALL_TYPES = ["after_user_create", SECRET_TYPE.name];
const MOST_REENCRYPTION_STEPS = 20;

const keyNumber = (number) => btoa(String(number).padStart(32, "k"));

function newEvent({ user, isSecret }) {
  const mark = `mark-${crypto.randomUUID()}`;
  const { type, payload } = userCreated(user, { metadata: { mark } });
  if (!isSecret) return { user, isSecret, mark, type, payload };
  return { user, isSecret, mark, type: SECRET_TYPE.name, payload: { user: payload.user, code: crypto.randomUUID() } };
}

export class Steps {
  #simulation;
  #referee;
  #content;
  #config;
  #faults = [];
  #looking = false;
  #keys = 0;
  #replayIds = [];

  constructor(simulation, referee, content) {
    this.#simulation = simulation;
    this.#referee = referee;
    this.#content = content;
  }

  async take(step) {
    await this[step.name](step);
    this.#referee.catchUp();
    await this.#look(() => this.#content.checkErasures());
  }

  /** The referees' own reads meet no fault, and use none up. */
  async #look(read) {
    this.#looking = true;
    await read();
    this.#looking = false;
  }

  #inject(boundary, interceptor) {
    this.#faults.push(intercept(boundary, (_, proceed) => (this.#looking ? proceed() : interceptor(proceed))));
  }

  readConfig() {
    return this.#look(async () => {
      const read = async (path) => (await this.#simulation.api("GET", path)).body;
      this.#config = await read("");
      this.#referee.configured(this.#config);
      for (const { id } of this.#config.handlers)
        this.#content.signsWith(id, (await read(`/handlers/${id}/secret`)).secret);
    });
  }

  async #write(method, path, body) {
    await this.#simulation.api(method, path, body);
    await this.readConfig();
  }

  // Callers and time

  async publish({ events: choices }) {
    const events = choices.map(newEvent);
    const call = { events: events.map(({ type, payload }) => ({ type, payload })) };
    const { body } = await this.#simulation.api("POST", "/events", call);
    const stored = events.filter(({ type }) => this.#config.handlers.some((handler) => handler.events.includes(type)));
    if (body.events)
      expect(body.events, "an event is stored if a handler subscribes to it").toHaveLength(stored.length);
    for (const [index, { id, seq }] of (body.events ?? []).entries()) {
      const event = { ...stored[index], id, seq, acceptedAt: this.#simulation.now };
      this.#referee.accepted(event);
      this.#content.accepted(event);
    }
  }

  wait({ ms }) {
    return this.#simulation.runFor(ms);
  }

  cron() {
    return this.#simulation.sweep().catch((error) => expect(error.message).toContain("injected"));
  }

  // Configuration

  patch({ id, settings }) {
    return this.#write("PATCH", `/handlers/${id}?force=true`, settings);
  }

  /** Changes the retry rules, `secret_ttl_seconds` or the database. */
  configure({ settings }) {
    return this.#write("PUT", "", { ...this.#config, ...settings });
  }

  async recreate({ id }) {
    await this.#write("DELETE", `/handlers/${id}?force=true`);
    await this.#write("PUT", `/handlers/${id}`, handler(id, { events: ALL_TYPES }));
  }

  rotateSecret({ id }) {
    return this.#write("POST", `/handlers/${id}/rotate-secret`, { grace_seconds: 0 });
  }

  restoreVersion({ back }) {
    return this.#write("POST", `/versions/${Math.max(1, this.#config.version - back)}/restore?force=true`);
  }

  // An operator

  async #onEvent(action, { index, handler }) {
    const { events } = this.#referee;
    const event = events[index % events.length];
    const answer = event && (await this.#simulation.api("POST", `/events/${event.id}/${action}`, { handler }));
    return { seq: event?.seq, ...answer?.body };
  }

  async redeliver(choice) {
    const { seq, handlers = [] } = await this.#onEvent("redeliver", choice);
    for (const id of handlers) this.#referee.redelivered(id, seq);
  }

  async cancel(choice) {
    const { seq, cancelled = [] } = await this.#onEvent("cancel", choice);
    for (const id of cancelled) this.#referee.cancelled(id, seq);
  }

  async replay({ choice }) {
    const { status, body } = await this.#simulation.api("POST", "/replays", choice);
    if (status !== 202) return;
    this.#replayIds.push(body.id);
    this.#referee.replayStarted(body.id, choice);
  }

  async stopReplay() {
    if (this.#replayIds.length > 0) await this.#simulation.api("DELETE", `/replays/${this.#replayIds.at(-1)}`);
  }

  async erase({ user }) {
    if ((await this.#simulation.api("DELETE", `/users/${user}`)).status === 202) this.#content.erasureRequested(user);
  }

  /** Starts a change of `ENCRYPTION_KEY`, unless one is under way. Couriers may keep the old key until a restart. */
  async changeKey({ couriersLag }) {
    const { variables, couriers } = this.#simulation;
    const { ENCRYPTION_KEY, ENCRYPTION_KEY_PREVIOUS } = variables;
    if (ENCRYPTION_KEY_PREVIOUS) return;
    Object.assign(variables, { ENCRYPTION_KEY: keyNumber(++this.#keys), ENCRYPTION_KEY_PREVIOUS: ENCRYPTION_KEY });
    await this.restart();
    if (couriersLag) couriers.variables = { ENCRYPTION_KEY, ENCRYPTION_KEY_PREVIOUS };
  }

  /** Ends the change as the command line does, and drops the old key. It gives up at the first error. */
  async reencrypt() {
    const simulation = this.#simulation;
    for (let steps = 0; simulation.variables.ENCRYPTION_KEY_PREVIOUS; steps++) {
      expect(steps, "the steps of a re-encryption").toBeLessThan(MOST_REENCRYPTION_STEPS);
      const { status, body } = await simulation.api("POST", "/reencrypt", {});
      await this.readConfig();
      if (status !== 200) return;
      expect(body.unreadable, "values that no key opens").toBe(0);
      if (!body.done) continue;
      await this.#look(() => this.#content.checkReencrypted(body.key_id));
      simulation.variables.ENCRYPTION_KEY_PREVIOUS = undefined;
    }
  }

  // Faults of our own

  restart() {
    this.#simulation.couriers.variables = {};
    return this.#simulation.restart();
  }

  killCouriers() {
    this.#simulation.couriers.killAll();
  }

  /** Until the next restart, couriers can decrypt nothing. */
  wrongKey() {
    this.#simulation.couriers.variables = { ENCRYPTION_KEY: keyNumber("wrong"), ENCRYPTION_KEY_PREVIOUS: undefined };
  }

  loseCheckInAnswers({ count }) {
    let left = count;
    this.#simulation.couriers.losesAnswer = () => left-- > 0;
  }

  breakStorage({ afterStatements }) {
    let left = afterStatements;
    this.#inject("sql", (proceed) => {
      if (left-- === 0) throw new Error("injected: storage failed");
      return proceed();
    });
  }

  breakD1({ afterCalls, calls, when }) {
    let seen = 0;
    this.#inject("d1", async (proceed) => {
      if (++seen <= afterCalls || seen > afterCalls + calls) return proceed();
      if (when === "after") await proceed();
      throw new Error("injected: D1 failed");
    });
  }

  endFaults() {
    for (const stop of this.#faults) stop();
    Object.assign(this.#simulation.couriers, { variables: {}, losesAnswer: () => false });
  }
}
