/** One local workerd with the service, the floor and the driver, and its state on disk. */
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Contender, Load, Phase, SingleCall } from "../workers/protocol.ts";
import { until } from "./pace.ts";
import { deliveriesPerSecond, type Handler, type Receiver } from "./receiver.ts";
import { migrate, migrationFiles, type Runtime, startRuntime, worker } from "./runtime.ts";

export const BENCH_CONFIG = "bench/workers/wrangler.toml";
const CALLERS = 32;
const SETTLE_MS = 300;
const TOKEN = "benchmark";

export interface Setup {
  folder: string;
  receiver: Receiver;
  /** The paths of built modules. */
  service: string;
  bench: string;
  bullmqUrl?: string;
  inspector?: boolean;
  spareDatabases?: string[];
  variables?: Record<string, string>;
  /** Further isolates of the service, which use its objects. */
  copies?: number;
}

export interface Answer {
  ok: boolean;
  events: { id: string }[];
}

/** A handler's entry in an app's configuration. */
export function subscribe({ id, url }: Handler, events: string[], fields: object = {}): object {
  return { id, url, events, ...fields };
}

function databasesOf({ spareDatabases = [] }: Setup): string[] {
  return ["DB", ...spareDatabases];
}

export function copyName(number: number): string {
  return `copy${number}`;
}

function start(setup: Setup, onLog: (line: string) => void): Runtime {
  const { folder, receiver, service, bench, bullmqUrl = "", inspector, variables } = setup;
  const secrets = { ADMIN_TOKEN: TOKEN, ENCRYPTION_KEY: btoa("k".repeat(32)), ALLOW_LOOPBACK_HANDLERS: "true" };
  const copies = Array.from({ length: setup.copies ?? 0 }, (_, number) => copyName(number));
  const serviceBindings = {
    ...Object.fromEntries(copies.map((name) => [name, { name, entrypoint: "Webhooks" }])),
    service: { name: "service", entrypoint: "Webhooks" },
    floor: { name: "floor", entrypoint: "Floor" },
  };
  return startRuntime({
    workers: [
      worker("driver", BENCH_CONFIG, bench, { bindings: { BULLMQ_FRONT: bullmqUrl }, serviceBindings }),
      worker("floor", BENCH_CONFIG, bench, { bindings: { RECEIVER: receiver.url } }),
      worker("service", "wrangler.toml", service, {
        bindings: { ...secrets, ...variables },
        d1Databases: databasesOf(setup),
      }),
      ...copies.map((name) =>
        worker(name, "wrangler.toml", service, {
          bindings: secrets,
          durableObjects: { APPS: { className: "AppObject", scriptName: "service", useSQLite: true } },
          queueConsumers: {},
        }),
      ),
    ],
    resourcePersistencePath: mkdtempSync(join(folder, "state-")),
    inspectorPort: inspector ? 0 : undefined,
    handleStructuredLogs({ level, message }: { level: string; message: string }): void {
      if (level === "error") console.error(message);
      onLog(message);
    },
  });
}

function wasClosed({ cause }: Error): boolean {
  return ["UND_ERR_SOCKET", "ECONNRESET"].includes((cause as { code?: string } | undefined)?.code ?? "");
}

export class Rig {
  readonly receiver: Receiver;
  readonly runtime: Runtime;
  readonly #log: string[] = [];

  private constructor(setup: Setup) {
    this.receiver = setup.receiver;
    this.runtime = start(setup, (line) => this.#log.push(line));
  }

  /** Runs `work` on a fresh rig, and stops it afterwards. */
  static async run<T>(setup: Setup, work: (rig: Rig) => Promise<T>): Promise<T> {
    const rig = new Rig(setup);
    try {
      for (const binding of databasesOf(setup)) {
        await migrate(await rig.runtime.getD1Database(binding, "service"), migrationFiles("migrations"));
      }
      return await work(rig);
    } finally {
      await rig.runtime.dispose();
    }
  }

  async request<T>(worker: string, method: string, path: string, body?: unknown, token = TOKEN): Promise<T> {
    const url = new URL(path, await this.runtime.unsafeGetDirectURL(worker));
    const headers = { authorization: `Bearer ${token}` };
    const send = (): Promise<Response> => fetch(url, { method, headers, body: JSON.stringify(body) });
    // workerd closes a connection that has been idle for 5 s, which can race with the next request on it.
    const response = await send().catch((error: Error) => (wasClosed(error) ? send() : Promise.reject(error)));
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${await response.text()}`);
    return (response.status === 204 ? undefined : await response.json()) as T;
  }

  api<T>(method: string, path: string, body?: unknown): Promise<T> {
    return this.request("service", method, path, body);
  }

  async createApp(id: string, handlers: object[], settings: object = {}): Promise<void> {
    await this.api("PUT", `/v1/apps/${id}`, { ...settings, handlers });
  }

  /** Has the app write what waits for D1, as a list does, so that one round's work does not fall into the next. */
  async settle(app: string): Promise<void> {
    await sleep(SETTLE_MS);
    await this.api("GET", `/v1/apps/${app}/events?limit=1&order=desc`);
  }

  async #drive(work: Load | SingleCall): Promise<Answer> {
    const answer = await this.request<Answer>("driver", "POST", "/", work);
    if (!answer.ok) throw new Error(`A call was refused: ${JSON.stringify(answer)}`);
    return answer;
  }

  call(phase: Phase, call: object, worker = "service"): Promise<Answer> {
    return this.#drive({ phase, call, worker });
  }

  /** Waits for the service to log this message, and gives that line's fields. */
  async logged(message: string): Promise<Record<string, unknown>> {
    const find = (): string | undefined => this.#log.find((line) => line.includes(`"message":"${message}"`));
    await until(message, () => find() !== undefined);
    return JSON.parse(find() as string) as Record<string, unknown>;
  }

  /** Sends `after_user_create` events, one a call. */
  publish(contender: Contender, app: string, calls: number): Promise<unknown> {
    return this.#drive({ contender, phase: "after", app, calls, callers: CALLERS });
  }

  /** From the first call to the last answer. */
  afterPerSecond(contender: Contender, app: string, calls: number, handlers: Handler[]): Promise<number> {
    return deliveriesPerSecond(handlers, calls, () => this.publish(contender, app, calls));
  }

  /** The latency of each `before_user_create` call of one caller: the gaps between its requests at the handler. */
  async beforeLatencies(contender: Contender, app: string, calls: number, { arrivals }: Handler): Promise<number[]> {
    arrivals.clear();
    await this.#drive({ contender, phase: "before", app, calls, callers: 1 });
    const times = [...arrivals.values()];
    return times.slice(1).map((time, index) => time - (times[index] as number));
  }
}
