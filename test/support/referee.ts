/**
 * Watches a simulation with real couriers from outside, keeps its own account of each delivery, and holds the service
 * to the rules of delivery and of replays. `content-referee.ts` judges what is sent and what stays stored.
 *
 * An erasure or the expiry of a secret ends deliveries in the background, at a moment that cannot be seen from
 * outside. The account marks those deliveries `unsure`, and holds them only to the rules that need no exact status.
 */
import { expect } from "vitest";
import { follow } from "./logs.ts";

/** Up to this backlog no handler is treated as down, so a delivery's clock starts with its first attempt. */
const SMALL_BACKLOG = 20;
/** A request that starts within this time of its claim may outlive a pause or a cancel. */
const RECALL_MS = 1000;

const seqsOf = (items) => items.map(({ seq }) => seq);

export class Referee {
  /** Each has `id`, `seq`, `type`, `user`, `payload`, `acceptedAt` and `isSecret`. */
  events = [];
  #simulation;
  #config;
  #deliveries = [];
  #pauses = [];
  #replays = [];
  /** How often a handler of each id was removed. Its successor is another handler. */
  #generations = {};
  #shortestLifeMs = Number.POSITIVE_INFINITY;
  #newFailures = follow("webhook_permanently_failed");

  constructor(simulation) {
    this.#simulation = simulation;
    simulation.onStep = () => this.catchUp();
    simulation.couriers.onVisit = () => this.catchUp();
    simulation.onClaim = (claim) => this.#claimed(claim);
    simulation.onCheckIn = (claims) => {
      for (const claim of claims) this.#reported(claim);
      this.#readLog();
    };
  }

  #find(handler, seq) {
    return this.#deliveries.find((delivery) => delivery.handler === handler && delivery.seq === seq);
  }

  #deliveriesOf({ seq }) {
    return this.#deliveries.filter((delivery) => delivery.seq === seq);
  }

  #handler(id) {
    return this.#config.handlers.find((handler) => handler.id === id);
  }

  #generationOf(id) {
    return this.#generations[id] ?? 0;
  }

  /** Takes in what the service has done by itself. Call it before anything that such work could depend on. */
  catchUp() {
    const ttlMs = (this.#config.secret_ttl_seconds ?? Number.POSITIVE_INFINITY) * 1000;
    for (const event of this.events) {
      if (!event.isSecret || event.acceptedAt + ttlMs > this.#simulation.now) continue;
      event.expired = true;
      for (const delivery of this.#deliveriesOf(event)) delivery.unsure ||= delivery.status === "pending";
    }
    this.#followReplays();
    this.#readLog();
  }

  configured(config) {
    const { now } = this.#simulation;
    const removed = (this.#config?.handlers ?? []).filter(({ id }) => !config.handlers.some((kept) => kept.id === id));
    this.#config = config;
    this.#shortestLifeMs = Math.min(this.#shortestLifeMs, config.retry.give_up_after_seconds * 1000);
    for (const { id } of removed) this.#generations[id] = this.#generationOf(id) + 1;
    for (const { id, enabled } of config.handlers) {
      const pause = this.#pauses.find(({ handler, until }) => handler === id && until === undefined);
      if (pause && enabled) pause.until = now;
      if (!pause && !enabled) this.#pauses.push({ handler: id, since: now });
    }
    for (const delivery of this.#deliveries) {
      if (this.#handler(delivery.handler)?.events.includes(delivery.event.type)) continue;
      delivery.wasUnsubscribed = true;
      this.#end(delivery);
    }
    this.catchUp();
  }

  accepted(event) {
    this.events.push(event);
    for (const { id, events } of this.#config.handlers) if (events.includes(event.type)) this.#open(id, event);
  }

  /** A round is a delivery's life from its acceptance or its replay on. */
  #open(handler, event) {
    const delivery = this.#find(handler, event.seq) ?? {
      handler,
      event,
      seq: event.seq,
      attempts: [],
      redeliveries: 0,
    };
    if (!this.#deliveries.includes(delivery)) this.#deliveries.push(delivery);
    const round = { openedAt: this.#simulation.now, isReplay: delivery.round !== undefined };
    Object.assign(delivery, { status: "pending", round, generation: this.#generationOf(handler) });
    delivery.unsure ||= event.mayBeErased;
    return delivery;
  }

  /** Ending a replay takes nothing back: a handler that once accepted the event still has it. */
  #end(delivery) {
    if (delivery.status === "pending") delivery.status = delivery.everSucceeded ? "delivered" : "cancelled";
  }

  cancelled(handler, seq) {
    const delivery = this.#find(handler, seq);
    this.#end(delivery);
    for (const replay of this.#replays) if (replay.running) replay.cancelled.add(delivery);
  }

  redelivered(handler, seq) {
    const delivery = this.#find(handler, seq);
    expect(delivery.event, "an event that is redelivered").not.toMatchObject({ erased: true });
    expect(delivery.event, "an event that is redelivered").not.toMatchObject({ expired: true });
    delivery.redeliveries++;
  }

  /** An erasure that was asked for at `requestedAt` covers this event, or may. */
  erasing(event, requestedAt) {
    event.mayBeErased = true;
    event.erasureAskedAt ??= requestedAt;
    for (const delivery of this.#deliveriesOf(event)) delivery.unsure = true;
  }

  /** `choice` is the request's body. Its filter has at most a `user_id`. */
  replayStarted(id, choice) {
    const { filter, handler } = choice;
    const left = this.events.filter(({ user }) => filter.user_id === undefined || user === filter.user_id);
    const counts = { scheduled: 0, skipped: 0 };
    const generation = this.#generationOf(handler);
    this.#replays.push({ id, ...choice, generation, left, counts, cancelled: new Set(), running: true });
  }

  /** Reads from the object's storage how far each replay has come, and works out what it must have opened. */
  #followReplays() {
    for (const replay of this.#replays.filter(({ running }) => running)) {
      const [{ value }] = this.#simulation.sql(
        `SELECT value FROM records WHERE kind = 'replay' AND name = '${replay.id}'`,
      );
      const { status, nextSeq } = JSON.parse(value);
      while (replay.left.length > 0 && (status === "completed" || replay.left[0].seq < nextSeq)) {
        this.#replayEvent(replay, replay.left.shift());
      }
      replay.running = status === "running";
    }
  }

  #replayEvent(replay, event) {
    const isLeftOut = event.erased || event.expired || (event.isSecret && replay.include_secrets === false);
    const own = this.#deliveriesOf(event);
    const recipients = own.filter(({ status, unsure }) => status !== "delivered" || unsure);
    const candidates = replay.handler ? [replay] : recipients;
    let opened = 0;
    replay.unsure ||= event.mayBeErased;
    for (const { handler, generation } of isLeftOut ? [] : candidates) {
      if (generation !== this.#generationOf(handler) || !this.#handler(handler)?.events.includes(event.type)) continue;
      const earlier = own.find((delivery) => delivery.handler === handler && delivery.generation === generation);
      // What a change of subscriptions cancels is cancelled in the background, before or after the replay meets it.
      if (earlier?.wasUnsubscribed) earlier.unsure = true;
      replay.unsure ||= earlier?.unsure;
      if (!earlier?.unsure) {
        if (earlier?.status === "pending" || replay.cancelled.has(earlier)) continue;
        if (earlier?.status === "cancelled" && replay.include_cancelled === false) continue;
      }
      this.#open(handler, event).round.isReplay = true;
      opened++;
    }
    replay.counts.scheduled += opened;
    if (opened === 0) replay.counts.skipped++;
  }

  #readLog() {
    for (const { handler, seq } of this.#newFailures()) {
      const delivery = this.#find(handler, seq);
      if (!delivery.unsure) expect(delivery.status, "only an open delivery fails, and only once").toBe("pending");
      delivery.status = "failed";
      if (!delivery.unsure && !delivery.event.expired) this.#checkItHadItsTime(delivery);
    }
  }

  #checkItHadItsTime({ handler, round }) {
    const { now } = this.#simulation;
    const { openedAt, firstStartedAt } = round;
    const since = this.events.length > SMALL_BACKLOG ? Math.min(openedAt, firstStartedAt ?? now) : firstStartedAt;
    const pausedMs = this.#pauses
      .filter((pause) => pause.handler === handler && pause.until !== undefined)
      .reduce((total, pause) => total + Math.max(0, pause.until - Math.max(pause.since, since)), 0);
    expect(now - since - pausedMs, "time that a failed delivery was given").toBeGreaterThanOrEqual(
      this.#shortestLifeMs,
    );
  }

  /** The rules that the object applies when it hands a delivery to a courier. */
  #claimed(claim) {
    const settings = this.#handler(claim.handler);
    const delivery = this.#find(claim.handler, claim.seq);
    expect(delivery, "a claimed delivery was opened").toBeDefined();
    const { status, event, round, unsure } = delivery;
    const generation = this.#generationOf(claim.handler);
    Object.assign(claim, { status, event, round, unsure, generation, settings, scope: this.#config.retry.scope });
    expect(settings.enabled, "a paused handler gets nothing").toBe(true);
    expect(settings.events, "a handler gets only what it subscribes to").toContain(event.type);
    expect(event.erased, "an erased event is never sent").toBeFalsy();
    expect(event.expired, "an expired secret is never sent").toBeFalsy();
    if (!settings.ordered) return;

    const isEarlier = (other) => other.user === event.user && other.seq < claim.seq;
    const overtaken = this.#deliveries.filter(
      (other) =>
        other.handler === claim.handler && other.status === "pending" && !other.unsure && isEarlier(other.event),
    );
    expect(seqsOf(overtaken), "open deliveries that were overtaken").toEqual([]);
  }

  /** The rules that hold among the requests as a handler sees them. */
  started(request) {
    const { now, requests } = this.#simulation;
    const { settings, event } = request;
    expect(now - request.claimedAt, "time from a claim to its request").toBeLessThanOrEqual(RECALL_MS);
    const earlier = requests.filter(({ key }) => key === request.key);
    const inFlight = earlier.filter(({ endedAt }) => endedAt > now);
    // What was claimed under later settings may start first, since a paced request waits.
    const known = inFlight.filter((other) => other.claimedAt <= request.claimedAt && other.settings === settings);
    const counted = this.#handler(request.handler) === settings ? inFlight : known;
    expect(counted.length, "requests already in flight").toBeLessThan(settings.max_concurrency);
    expect(seqsOf(inFlight), "events already in flight").not.toContain(request.seq);
    const paced = earlier.findLast((other) => other.settings.max_per_second !== null);
    if (settings.max_per_second !== null && paced) {
      expect(now - paced.startedAt, "pacing").toBeGreaterThanOrEqual(1000 / settings.max_per_second);
    }
    const sameUser = inFlight.filter((other) => other.event.user === event.user && other.settings.ordered);
    if (settings.ordered) expect(seqsOf(sameUser), "one request at a time for a user").toEqual([]);
  }

  #reported(claim) {
    expect(claim.result.kind === "attempt", "a request is reported as an attempt").toBe(claim.startedAt !== undefined);
    const delivery = this.#find(claim.handler, claim.seq);
    // A replay has given the delivery to the handler's successor.
    if (claim.startedAt === undefined || claim.generation !== delivery.generation) return;
    delivery.attempts.push(Object.assign(claim, { reportedIn: delivery.round }));
    delivery.round.firstStartedAt ??= claim.startedAt;
    if (!claim.succeeded) return;
    // It was a redelivery, which ends the replay's round, or a copy, which does not.
    if (claim.status === "delivered" && claim.round !== delivery.round) delivery.unsure = true;
    Object.assign(delivery, { status: "delivered", everSucceeded: true });
  }

  #checkAttempts(delivery, attempts) {
    const startTimes = delivery.attempts.map(({ startedAt }) => new Date(startedAt).toISOString());
    expect(
      attempts.map(({ started_at }) => started_at),
      "each attempt is recorded once",
    ).toEqual(startTimes);
    const manual = attempts.filter(({ trigger }) => trigger === "manual");
    expect(manual.length, "manual attempts").toBeLessThanOrEqual(delivery.redeliveries);
    const notBefore = new Map();
    for (const [index, { trigger, number }] of attempts.entries()) {
      const { status, startedAt, endedAt, answer, settings, scope, round, reportedIn, unsure } =
        delivery.attempts[index];
      expect(number).toBe(index + 1);
      if (trigger === "manual") continue;
      if (trigger === "copy") {
        expect([scope, settings.ordered, delivery.event.isSecret], "who gets copies").toEqual(["all", false, false]);
      }
      if (!unsure) {
        const expected = trigger === "copy" ? "delivered" : "pending";
        expect(status, `the status at an attempt of kind ${trigger}`).toBe(expected);
        if (trigger !== "copy") expect(trigger).toBe(round.isReplay ? "replay" : "auto");
        expect(startedAt, "Retry-After").toBeGreaterThanOrEqual(notBefore.get(round) ?? 0);
      }
      notBefore.set(reportedIn, Math.max(notBefore.get(reportedIn) ?? 0, endedAt + (answer.retryAfterMs ?? 0)));
    }
  }

  #checkEnd(delivery, listed) {
    const { event, handler, status, unsure, everSucceeded = false } = delivery;
    const name = `the end of ${event.seq} to ${handler}`;
    if (!unsure) return expect(listed?.status, name).toBe(status);
    // A replay that met an event as it was being erased may not have opened it.
    if (!listed) return expect(delivery, name).toMatchObject({ round: { isReplay: true }, attempts: [] });
    expect(everSucceeded ? ["delivered", "failed"] : ["failed", "cancelled"], name).toContain(listed.status);
    if (listed.cause?.includes("erased")) {
      const waitedMs = event.lastErasedAt - event.erasureAskedAt;
      expect(waitedMs, "time that an erasure gave an open delivery").toBeGreaterThanOrEqual(this.#shortestLifeMs);
    }
  }

  /** Call when the simulation has come to rest with every handler enabled. */
  async finish() {
    this.catchUp();
    const simulation = this.#simulation;
    const open = this.#deliveries.filter(({ status, unsure }) => status === "pending" && !unsure);
    expect(seqsOf(open), "deliveries that never ended").toEqual([]);
    expect((await simulation.api("GET", "/stats")).body.backlog.open_deliveries).toBe(0);
    const { replays } = (await simulation.api("GET", "/replays")).body;
    for (const { id, counts, unsure, running } of this.#replays) {
      expect(running, "a replay that never ended").toBe(false);
      if (!unsure)
        expect(
          replays.find((replay) => replay.id === id),
          "a replay's counts",
        ).toMatchObject(counts);
    }

    const listed = (await simulation.api("GET", "/events?limit=1000")).body.events;
    expect(
      listed.map(({ id }) => id),
      "the listed events",
    ).toEqual(this.events.map(({ id }) => id));
    for (const { id, seq, deliveries } of listed) {
      const expected = this.#deliveriesOf({ seq });
      const { attempts } = await simulation.event(id);
      for (const { handler } of deliveries) expect(this.#find(handler, seq), "a listed delivery").toBeDefined();
      for (const delivery of expected) {
        const isOwn = ({ handler }) => handler === delivery.handler;
        this.#checkEnd(delivery, deliveries.find(isOwn));
        this.#checkAttempts(delivery, attempts.filter(isOwn));
      }
    }
  }
}
