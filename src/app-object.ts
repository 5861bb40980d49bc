import { DurableObject } from "cloudflare:workers";
import { startInTurn } from "./after/consumer.ts";
import { type Assignment, Courier } from "./after/courier.ts";
import { AlarmWork } from "./app/alarm-work.ts";
import { AppInstance } from "./app/instance.ts";
import { OPERATIONS, type Operations } from "./app/operations.ts";
import { type Reply, toRefusal } from "./app/reply.ts";
import type { Env } from "./platform/env.ts";

interface App {
  instance: AppInstance;
  alarmWork: AlarmWork;
}

/**
 * The service's one Durable Object class, which only its own Worker calls. An object is either an app, with its
 * configuration, `seq` and open deliveries, or a courier. The first call decides.
 */
export class AppObject extends DurableObject<Env> {
  #app: App | undefined;
  #courier: Courier | undefined;

  async #wakeApp(): Promise<App> {
    const alarmAt = await this.ctx.storage.getAlarm();
    if (this.#app) return this.#app;
    const instance = new AppInstance(this.ctx, this.env, alarmAt);
    this.#app = { instance, alarmWork: new AlarmWork(instance) };
    return this.#app;
  }

  async call(name: keyof Operations, args: unknown[]): Promise<Reply<unknown>> {
    const { instance } = this.#app ?? (await this.#wakeApp());
    const operation = OPERATIONS[name] as (instance: AppInstance, ...args: unknown[]) => unknown;
    try {
      return { value: await operation(instance, ...args) };
    } catch (error) {
      return toRefusal(error);
    }
  }

  async sweep(): Promise<void> {
    return (this.#app ?? (await this.#wakeApp())).alarmWork.sweep();
  }

  startCourier(assignment: Assignment): void {
    this.#courier ??= new Courier(this.ctx.storage, this.env);
    this.#courier.start(assignment);
  }

  /** Answers at once. Those that an eviction keeps from starting are sent for again. */
  startCouriers(assignments: Assignment[]): void {
    void startInTurn(this.env, assignments);
  }

  /** A courier that has restarted no longer knows that it is one, and finds no app to work for. */
  override async alarm(): Promise<void> {
    if (this.#courier) return this.#courier.keepAlive();
    return (this.#app ?? (await this.#wakeApp())).alarmWork.run();
  }
}
