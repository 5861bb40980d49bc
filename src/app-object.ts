import { DurableObject } from "cloudflare:workers";
import { startInTurn } from "./after/consumer.ts";
import { type Assignment, Courier } from "./after/courier.ts";
import { App } from "./app/app.ts";
import { forgetApp, markAppDeleted, registerApp } from "./deployment/app-list.ts";
import { callSharedObject, findSharedOperation } from "./deployment/shared-object.ts";
import type { Env } from "./platform/env.ts";
import { type Reply, toRefusal } from "./protocol/reply.ts";

/**
 * The service's one Durable Object class, which only its own Worker calls. An object is an app, a courier, or the
 * deployment's shared object. The calls that it gets decide which.
 */
export class AppObject extends DurableObject<Env> {
  #app: App | undefined;
  #courier: Courier | undefined;

  async #wakeApp(): Promise<App> {
    const { ctx, env } = this;
    const alarmAt = await ctx.storage.getAlarm();
    this.#app ??= new App(ctx, env, alarmAt, {
      registerApp: (id, createdAt) => registerApp(env, id, createdAt),
      markAppDeleted: (number) => markAppDeleted(env, number),
      forgetApp: (number) => forgetApp(env, number),
      reportQueueFailure: (cause) => callSharedObject(env, "saveQueueFailure", cause),
    });
    return this.#app;
  }

  async call(name: string, args: unknown[]): Promise<Reply<unknown>> {
    const app = this.#app ?? (await this.#wakeApp());
    const shared = findSharedOperation(name);
    try {
      return { value: await (shared ? shared(app.storage, ...args) : app.call(name, args)) };
    } catch (error) {
      return toRefusal(error);
    }
  }

  async sweep(): Promise<void> {
    return (this.#app ?? (await this.#wakeApp())).sweep();
  }

  startCourier(assignment: Assignment): void {
    this.#courier ??= new Courier(this.ctx.storage, this.env);
    this.#courier.start(assignment);
  }

  /** Answers at once. If this object is evicted first, the app queues the missing couriers again. */
  startCouriers(assignments: Assignment[]): void {
    void startInTurn(this.env, assignments);
  }

  /** A courier that has restarted no longer knows that it is one. It then wakes as an app, and finds nothing to do. */
  override async alarm(): Promise<void> {
    if (this.#courier) return this.#courier.keepAlive();
    return (this.#app ?? (await this.#wakeApp())).alarm();
  }
}
