/** The service as the tests run it: unchanged, but held to the platform's limits and open to injected faults. */
import service, { AppObject as RealAppObject, Webhooks as RealWebhooks } from "../../src/index.ts";
import { guardContext, guardEnv, guardStorage } from "./platform/bindings.ts";
import { cross } from "./platform/intercept.ts";
import { invoke } from "./platform/limits.ts";

export class AppObject extends RealAppObject {
  #requests = { waiting: 0 };

  constructor(ctx, env) {
    guardStorage(ctx);
    super(ctx, guardEnv(env));
  }

  call(name, args) {
    return invoke("object", () => super.call(name, args), name, this.#requests).catch((error) => {
      // The caller's binding throws it again. Thrown across RPC, each would fill the output with a stack trace.
      if (error.message === "injected") return { injected: true };
      throw error;
    });
  }

  sweep(...args) {
    return invoke("object", () => super.sweep(...args), "sweep", this.#requests);
  }

  startCourier(assignment) {
    return invoke("courier", () => super.startCourier(assignment), undefined, this.#requests);
  }

  startCouriers(assignments) {
    return invoke("courier", () => super.startCouriers(assignments), undefined, this.#requests);
  }

  alarm() {
    return invoke(
      "alarm",
      () => cross("alarm", { app: this.ctx.id.name }, () => super.alarm()),
      undefined,
      this.#requests,
    );
  }
}

export class Webhooks extends RealWebhooks {
  constructor(ctx, env) {
    super(ctx, guardEnv(env));
    this.ctx = guardContext(ctx);
  }

  before(input) {
    return invoke("rpc", () => super.before(input));
  }

  after(input) {
    return invoke("rpc", () => super.after(input));
  }
}

export default {
  fetch: (request, env, ctx) => invoke("fetch", () => service.fetch(request, guardEnv(env), guardContext(ctx))),
  scheduled: (event, env, ctx) => invoke("cron", () => service.scheduled(event, guardEnv(env), guardContext(ctx))),
  queue(batch, env, ctx) {
    const details = { queue: batch.queue, bodies: batch.messages.map(({ body }) => body) };
    return invoke("queue", () =>
      cross("consume", details, () => service.queue(batch, guardEnv(env), guardContext(ctx))),
    );
  },
};
