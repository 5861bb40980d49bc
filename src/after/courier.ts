import pLimit from "p-limit";
import { callApp } from "../app-client.ts";
import { slowsHandler } from "../model/delivery/outage.ts";
import { REQUESTS_PER_INVOCATION } from "../model/limits.ts";
import { parseBindingUrl } from "../model/values/urls.ts";
import type { Env } from "../platform/env.ts";
import { describeError, log } from "../platform/log.ts";
import { sleep } from "../platform/timers.ts";
import type { CheckIn, Claim, ClaimedEvent, Report, SendResult } from "../protocol/courier.ts";
import { repeatable } from "../protocol/stubs.ts";
import { RequestsExhausted } from "../wire/post.ts";
import { send } from "./send.ts";

export type Assignment = Pick<CheckIn, "handler" | "lane" | "ticket"> & { app: string; courier: number };

/** What one invocation may spend. When that is spent, the app's object queues the courier again, which starts a new invocation. */
const REQUESTS_PER_RUN = 500;
/** Of the 32 Workers that one request may invoke; the rest is left for what the handlers call. */
const BINDING_CALLS_PER_RUN = 15;
/** A claim that took longer to arrive is too close to the end of its lease to be used. */
const MAX_CLAIM_AGE_MS = 5000;
const MAX_FAILED_CHECK_INS = 5;
const CHECK_IN_RETRY_MS = 1000;
/** A result waits this share of its duration for the requests that began with it, so that they share a check-in. */
const STRAGGLER_SHARE = 0.1;
const MIN_STRAGGLER_MS = 10;
const MAX_STRAGGLER_MS = 50;
/** A reserve is held for a handler that answers within half of this, and is handed back unsent once it is older. */
const RESERVE_MS = 1000;
/** While a reserve lasts no request is idle, so results may wait this long to share a check-in. */
const RESERVE_REPORT_MS = 100;
/** Most runs end sooner, and an alarm is a billed write. */
const KEEP_ALIVE_AFTER_MS = 2000;
/** With one more timeout of 300 s, within an alarm's 15 minutes. */
const LONGEST_ALARM_MS = 5 * 60_000;

/** The work that one `start` begins. */
interface Run {
  assignment: Assignment;
  requests: number;
  bindingCalls: number;
  failedCheckIns: number;
  /** When a paced handler's next delivery can be claimed. */
  nextClaimAt?: number;
}

/**
 * Sends one handler's deliveries, six at a time, until there are none. It is a Durable Object that stores nothing:
 * each object may have six requests open, so a handler that hangs ties up only its own couriers.
 */
export class Courier {
  readonly #storage: Pick<DurableObjectStorage, "setAlarm">;
  readonly #env: Env;
  #run: Run | undefined;
  #checkingIn: Promise<unknown> = Promise.resolve();
  readonly #requests = pLimit(REQUESTS_PER_INVOCATION);
  /** The deliveries in hand, and when the request of each starts: infinity for those in reserve. */
  readonly #inHand = new Map<ClaimedEvent, number>();
  /** Results that the app's object has not taken yet. */
  readonly #reports: Report[] = [];
  #slowdowns = 0;
  #lastWasQuickSuccess = false;
  #change = Promise.withResolvers<void>();
  #keepAliveTimer: ReturnType<typeof setTimeout> | null = null;

  constructor(storage: Pick<DurableObjectStorage, "setAlarm">, env: Env) {
    this.#storage = storage;
    this.#env = env;
  }

  /** Answers at once. A run that is under way hands over to the new one, with its requests in flight. */
  start(assignment: Assignment): void {
    if (!this.#run) this.#keepAliveTimer = setTimeout(() => this.#ringAlarm(), KEEP_ALIVE_AFTER_MS);
    this.#run = { assignment, requests: REQUESTS_PER_RUN, bindingCalls: BINDING_CALLS_PER_RUN, failedCheckIns: 0 };
    this.#signalChange();
    void this.#work(this.#run);
  }

  /** The alarm's work. An object with no caller may be evicted in mid-work, unless its alarm is running. */
  async keepAlive(): Promise<void> {
    const endsAt = Date.now() + LONGEST_ALARM_MS;
    while (this.#run && Date.now() < endsAt) await this.#change.promise;
    if (this.#run) this.#ringAlarm();
  }

  #ringAlarm(): void {
    // Without the alarm the work still goes on, and its leases cover an eviction.
    this.#storage.setAlarm(Date.now()).catch(() => {});
  }

  #signalChange(): void {
    this.#change.resolve();
    this.#change = Promise.withResolvers();
  }

  async #work(run: Run): Promise<void> {
    await this.#checkingIn;
    while (this.#run === run) {
      this.#checkingIn = this.#checkIn(run);
      await this.#checkingIn;
      if (this.#run === run && this.#inHand.size + this.#reports.length === 0) {
        this.#run = undefined;
        clearTimeout(this.#keepAliveTimer);
        this.#signalChange();
      }
      await (run.nextClaimAt === undefined ? this.#awaitResults(run) : sleep(run.nextClaimAt - Date.now()));
    }
  }

  async #awaitResults(run: Run): Promise<void> {
    while (this.#run === run && this.#reports.length === 0) await this.#change.promise;
    const result = this.#reports[0]?.result;
    if (this.#run !== run || result?.kind !== "attempt") return;
    const stragglerMs = Math.min(Math.max(result.durationMs * STRAGGLER_SHARE, MIN_STRAGGLER_MS), MAX_STRAGGLER_MS);
    const holdsReserve = (): boolean => this.#inHand.size > REQUESTS_PER_INVOCATION;
    const waitMs = holdsReserve() ? RESERVE_REPORT_MS : stragglerMs;
    const expectsMore = (): boolean =>
      holdsReserve() || [...this.#inHand.values()].some((at) => at < result.startedAt + stragglerMs);
    if (!expectsMore()) return;
    let late = false;
    const timer = setTimeout(() => {
      late = true;
      this.#signalChange();
    }, waitMs);
    while (this.#run === run && !late && expectsMore()) await this.#change.promise;
    clearTimeout(timer);
  }

  /** Reports what has ended, claims what there is room for, and starts that. */
  async #checkIn(run: Run): Promise<void> {
    const { app, ...who } = run.assignment;
    const askedAt = Date.now();
    run.nextClaimAt = undefined;
    const reports = [...this.#reports];
    const roomFor = (deliveries: number): number => Math.max(0, Math.min(deliveries - this.#inHand.size, run.requests));
    const idleRequests = roomFor(REQUESTS_PER_INVOCATION);
    const reserve = this.#lastWasQuickSuccess ? roomFor(2 * REQUESTS_PER_INVOCATION) - idleRequests : 0;
    const request = {
      ...who,
      reports,
      idleRequests,
      reserve,
      bindingCalls: run.bindingCalls,
      knowsTemplates: true as const,
    };
    try {
      const claim = await repeatable(() => callApp(this.#env, app, "checkIn", request));
      this.#reports.splice(0, reports.length);
      Object.assign(run, { failedCheckIns: 0, assignment: { ...run.assignment, ticket: undefined } });
      if (!claim) return;
      if (Date.now() - askedAt > MAX_CLAIM_AGE_MS) run.requests = 0;
      if (claim.nextClaimInMs) run.nextClaimAt = Date.now() + claim.nextClaimInMs;
      for (const event of claim.jobs) void this.#deliver(run, claim, event);
    } catch (error) {
      if (++run.failedCheckIns < MAX_FAILED_CHECK_INS && reports.length > 0) return sleep(CHECK_IN_RETRY_MS);
      // Their leases run out, and they are sent again.
      this.#reports.splice(0, reports.length);
      log("delivery_fault", { app, cause: describeError(error) });
    }
  }

  async #deliver(run: Run, claim: Claim, event: ClaimedEvent): Promise<void> {
    const result = await this.#takeTurn(run, claim, event);
    this.#inHand.delete(event);
    this.#reports.push({ lease: claim.lease, seq: event.seq, result });
    this.#signalChange();
  }

  /** A delivery that had to wait is handed back if the handler has meanwhile given a reason not to send it. */
  async #takeTurn(run: Run, { target }: Claim, event: ClaimedEvent): Promise<SendResult> {
    const claimedAt = Date.now();
    const slowdowns = this.#slowdowns;
    const inReserve = this.#inHand.size >= REQUESTS_PER_INVOCATION;
    this.#inHand.set(event, inReserve ? Number.POSITIVE_INFINITY : claimedAt + (event.delayMs ?? 0));
    if (run.requests === 0) return { kind: "returned" };
    run.requests--;
    if (parseBindingUrl(target.url)) run.bindingCalls--;
    if (event.delayMs) await sleep(event.delayMs);
    const turn = Promise.withResolvers<SendResult>();
    let wasHandedBack = false;
    // If all six requests hang, another courier can send the reserve.
    const handBack = (): void => {
      wasHandedBack = true;
      this.#lastWasQuickSuccess = false;
      turn.resolve({ kind: "returned" });
    };
    const timer = inReserve ? setTimeout(handBack, RESERVE_MS) : null;
    const sending = this.#requests(async (): Promise<SendResult> => {
      clearTimeout(timer);
      const isStale = wasHandedBack || (inReserve && !this.#lastWasQuickSuccess);
      if (isStale || slowdowns !== this.#slowdowns) return { kind: "returned" };
      this.#inHand.set(event, Date.now());
      const result = await this.#attempt(run, target, event);
      const attempt = result.kind === "attempt" ? result : undefined;
      this.#lastWasQuickSuccess = attempt?.error === null && attempt.durationMs < RESERVE_MS / 2;
      if (attempt && slowsHandler(attempt.statusCode, attempt.retryAfterMs)) this.#slowdowns++;
      return result;
    });
    return Promise.race([sending, turn.promise]);
  }

  async #attempt(run: Run, target: Claim["target"], event: ClaimedEvent): Promise<SendResult> {
    const { app } = run.assignment;
    try {
      return await send(this.#env, app, target, event);
    } catch (error) {
      if (error instanceof RequestsExhausted) {
        run.requests = 0;
        return { kind: "returned" };
      }
      log("delivery_fault", { app, handler: target.id, event_id: event.id, cause: describeError(error) });
      return { kind: "fault", of: "event" };
    }
  }
}
