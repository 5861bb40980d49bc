import type { Env } from "../../platform/env.ts";
import { describeError, log } from "../../platform/log.ts";
import type { CourierAddress, QueueMessage } from "../../protocol/courier.ts";

/** With ten messages in a batch, well under the 1,000 calls to objects that an invocation may make. */
const COURIERS_PER_MESSAGE = 50;
const MESSAGES_PER_SEND = 40;
const REPORT_FAILURE_EVERY_MS = 60_000;

/** Puts the messages that start couriers into the queue. */
export class CourierQueue {
  readonly #env: Pick<Env, "DELIVERIES">;
  readonly #reportFailure: (cause: string) => Promise<void>;
  #reportedAt = 0;

  constructor(env: Pick<Env, "DELIVERIES">, reportFailure: (cause: string) => Promise<void>) {
    this.#env = env;
    this.#reportFailure = reportFailure;
  }

  /** Does not wait: a queue that is slow or down must hold up nobody, and the dispatcher repeats a lost message. */
  readonly send = (app: string, wanted: readonly CourierAddress[]): void => {
    // Each handler's first courier goes before any handler's further ones.
    const unsent = wanted.toSorted((a, b) => a[1] - b[1]);
    const messages: QueueMessage[] = [];
    while (unsent.length > 0) {
      const couriers = unsent.splice(0, COURIERS_PER_MESSAGE);
      const [handler] = couriers[0] as CourierAddress;
      messages.push({ v: 1, id: crypto.randomUUID(), app, handler, lane: "main", couriers });
    }
    while (messages.length > 0) void this.#sendBatch(app, messages.splice(0, MESSAGES_PER_SEND));
  };

  async #sendBatch(app: string, messages: QueueMessage[]): Promise<void> {
    try {
      await this.#env.DELIVERIES.sendBatch(messages.map((body) => ({ body })));
    } catch (error) {
      const cause = describeError(error);
      log("queue_send_failed", { app, queue: "DELIVERIES", cause });
      if (Date.now() - this.#reportedAt < REPORT_FAILURE_EVERY_MS) return;
      this.#reportedAt = Date.now();
      await this.#reportFailure(cause).catch(() => {});
    }
  }
}
