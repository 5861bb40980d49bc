import { DurableObject } from "cloudflare:workers";
import type { Env } from "../platform/env.ts";
import { AlarmWork } from "./alarm-work.ts";
import { AppInstance } from "./instance.ts";
import { OPERATIONS, type Operations } from "./operations.ts";
import { type Reply, toRefusal } from "./reply.ts";

/** One app: its configuration, its `seq` and its open deliveries. Only the service's own Worker calls it. */
export class AppObject extends DurableObject<Env> {
  readonly #instance: AppInstance;
  readonly #alarmWork: AlarmWork;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#instance = new AppInstance(ctx, env);
    this.#alarmWork = new AlarmWork(this.#instance);
    void ctx.blockConcurrencyWhile(() => this.#instance.alarm.load());
  }

  async call(name: keyof Operations, args: unknown[]): Promise<Reply<unknown>> {
    const operation = OPERATIONS[name] as (instance: AppInstance, ...args: unknown[]) => unknown;
    try {
      return { value: await operation(this.#instance, ...args) };
    } catch (error) {
      return toRefusal(error);
    }
  }

  sweep(): Promise<void> {
    return this.#alarmWork.sweep();
  }

  override alarm(): Promise<void> {
    return this.#alarmWork.run();
  }
}
