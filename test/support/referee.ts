/** Watches a simulation from outside, keeps its own account of each delivery, and holds the service to the rules. */
import { expect } from "vitest";
import { follow } from "./logs.ts";

/** Up to this backlog no handler is treated as down, so a delivery's clock starts with its first attempt. */
const SMALL_BACKLOG = 20;

export class Referee {
  #simulation;
  #config;
  #events = [];
  #deliveries = [];
  #pauses = [];
  #shortestLifeMs = Number.POSITIVE_INFINITY;
  #newFailures = follow("webhook_permanently_failed");

  constructor(simulation) {
    this.#simulation = simulation;
    simulation.onClaim = (request) => this.#claimed(request);
    simulation.onCheckIn = (requests) => {
      for (const request of requests) this.#reported(request);
      this.#readLog();
    };
  }

  get events() {
    return this.#events;
  }

  #find(handler, seq) {
    return this.#deliveries.find((delivery) => delivery.handler === handler && delivery.seq === seq);
  }

  configured(config) {
    const { now } = this.#simulation;
    this.#config = config;
    this.#shortestLifeMs = Math.min(this.#shortestLifeMs, config.retry.give_up_after_seconds * 1000);
    for (const { id, enabled } of config.handlers) {
      const pause = this.#pauses.find(({ handler, until }) => handler === id && until === undefined);
      if (pause && enabled) pause.until = now;
      if (!pause && !enabled) this.#pauses.push({ handler: id, since: now });
    }
    const subscribed = config.handlers.map(({ id }) => id);
    for (const { handler, seq } of this.#deliveries) if (!subscribed.includes(handler)) this.cancelled(handler, seq);
  }

  accepted(event, user) {
    this.#events.push(event);
    for (const { id } of this.#config.handlers) {
      const opened = { status: "pending", acceptedAt: this.#simulation.now, redeliveries: 0 };
      this.#deliveries.push({ handler: id, seq: event.seq, user, attempts: [], ...opened });
    }
  }

  cancelled(handler, seq) {
    const delivery = this.#find(handler, seq);
    if (delivery.status === "pending") delivery.status = "cancelled";
  }

  redelivered(handler, seq) {
    this.#find(handler, seq).redeliveries++;
  }

  #readLog() {
    for (const { handler, seq } of this.#newFailures()) {
      const delivery = this.#find(handler, seq);
      expect(delivery.status, "only an open delivery fails, and only once").toBe("pending");
      delivery.status = "failed";
      this.#checkItHadItsTime(delivery);
    }
  }

  #checkItHadItsTime({ handler, acceptedAt, attempts }) {
    const { now } = this.#simulation;
    const since = this.#events.length > SMALL_BACKLOG ? acceptedAt : attempts[0].startedAt;
    const pausedMs = this.#pauses
      .filter((pause) => pause.handler === handler && pause.until !== undefined)
      .reduce((total, pause) => total + Math.max(0, pause.until - Math.max(pause.since, since)), 0);
    expect(now - since - pausedMs, "time that a failed delivery was given").toBeGreaterThanOrEqual(
      this.#shortestLifeMs,
    );
  }

  #claimed(request) {
    const { now, requests } = this.#simulation;
    const handler = this.#config.handlers.find(({ id }) => id === request.handler);
    const delivery = this.#find(request.handler, request.seq);
    const { status, user } = delivery;
    Object.assign(request, { status, user, settings: handler, scope: this.#config.retry.scope });
    expect(handler.enabled, "a paused handler gets nothing").toBe(true);

    const earlier = requests.filter(({ key }) => key === request.key);
    const inFlight = earlier.filter(({ endedAt }) => endedAt > now);
    expect(inFlight.length, "requests already in flight").toBeLessThan(handler.max_concurrency);
    expect(
      inFlight.map(({ seq }) => seq),
      "events already in flight",
    ).not.toContain(request.seq);
    const paced = earlier.findLast(({ settings }) => settings.max_per_second !== null);
    if (handler.max_per_second !== null && paced) {
      expect(request.startedAt - paced.startedAt, "pacing").toBeGreaterThanOrEqual(1000 / handler.max_per_second);
    }
    if (!handler.ordered) return;
    const sameUser = inFlight.filter((other) => other.user === user && other.settings.ordered);
    expect(sameUser, "one request at a time for a user").toEqual([]);
    const before = this.#deliveries.filter((other) => other.handler === handler.id && other.seq < request.seq);
    const overtaken = before.filter((other) => other.user === user && other.status === "pending");
    expect(
      overtaken.map(({ seq }) => seq),
      "open deliveries that were overtaken",
    ).toEqual([]);
  }

  #reported(request) {
    if (request.answer.unsent) return;
    const delivery = this.#find(request.handler, request.seq);
    delivery.attempts.push(request);
    if (request.succeeded) delivery.status = "delivered";
  }

  #checkAttempts(delivery, attempts) {
    const startTimes = delivery.attempts.map(({ startedAt }) => new Date(startedAt).toISOString());
    expect(
      attempts.map(({ started_at }) => started_at),
      "each attempt is recorded once",
    ).toEqual(startTimes);
    const manual = attempts.filter(({ trigger }) => trigger === "manual");
    expect(manual.length, "manual attempts").toBeLessThanOrEqual(delivery.redeliveries);
    let notBefore = 0;
    for (const [index, { trigger, number }] of attempts.entries()) {
      const { status, startedAt, endedAt, answer, settings, scope } = delivery.attempts[index];
      expect(number).toBe(index + 1);
      if (trigger === "manual") continue;
      expect(status, `the status at an attempt of kind ${trigger}`).toBe(trigger === "copy" ? "delivered" : "pending");
      if (trigger === "copy") expect([scope, settings.ordered], "who gets copies").toEqual(["all", false]);
      expect(startedAt, "Retry-After").toBeGreaterThanOrEqual(notBefore);
      notBefore = Math.max(notBefore, endedAt + (answer.retryAfterMs ?? 0));
    }
  }

  /** Call when the simulation has come to rest with every handler enabled. */
  async finish() {
    this.#readLog();
    const simulation = this.#simulation;
    expect(
      this.#deliveries.filter(({ status }) => status === "pending"),
      "deliveries that never ended",
    ).toEqual([]);
    expect((await simulation.api("GET", "/stats")).body.backlog.open_deliveries).toBe(0);
    const listed = (await simulation.api("GET", "/events?limit=1000")).body.events;
    expect(
      listed.map(({ id }) => id),
      "the listed events",
    ).toEqual(this.#events.map(({ id }) => id));
    for (const { id, seq, deliveries } of listed) {
      const expected = this.#deliveries.filter((delivery) => delivery.seq === seq);
      const statuses = (all) => all.map(({ handler, status }) => `${seq} ${handler} ${status}`);
      expect(statuses(deliveries)).toEqual(statuses(expected));
      const { attempts } = await simulation.event(id);
      for (const delivery of expected) {
        const own = attempts.filter(({ handler }) => handler === delivery.handler);
        this.#checkAttempts(delivery, own);
      }
    }
  }
}
