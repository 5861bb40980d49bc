import type { ChildProcess } from "node:child_process";
import { CommandError, describeFailure } from "../errors.ts";

/** The processes that `dev` runs side by side. When one ends, or `dev` is told to stop, all are stopped. */
export class Processes {
  readonly #children: ChildProcess[] = [];
  readonly #closings: Promise<void>[] = [];
  #isStopping = false;
  #failure: string | undefined;

  constructor() {
    // Being stopped is how `dev` ends well, and it waits until the ports are free again.
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"])
      process.removeAllListeners(signal).on(signal, () => this.stop());
  }

  get isStopping(): boolean {
    return this.#isStopping;
  }

  /** `failureOf` says what is wrong if the process ends by itself with that exit code. */
  add(child: ChildProcess, failureOf: (code: number | null) => string | undefined): void {
    this.#children.push(child);
    child.once("error", (error) => this.stop(`${child.spawnfile} could not be started: ${describeFailure(error)}`));
    const closing = new Promise<void>((resolve) => {
      child.once("close", (code, signal) => {
        // A terminal's Ctrl-C goes to every process, and a child may get it first.
        this.stop(signal === "SIGINT" ? undefined : failureOf(code));
        resolve();
      });
    });
    this.#closings.push(closing);
  }

  stop(failure?: string): void {
    if (!this.#isStopping) this.#failure = failure;
    this.#isStopping = true;
    for (const child of this.#children) child.kill();
  }

  async ended(): Promise<void> {
    await Promise.all(this.#closings);
    if (this.#failure) throw new CommandError(this.#failure);
  }
}
