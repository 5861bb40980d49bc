import { CommandError, describeFailure } from "../errors.ts";
import { oneLine, print } from "../terminal.ts";

/** Prints a line for each step of a check, with its time or with what went wrong. */
export class Report {
  #failures = 0;

  #passed(name: string, durationMs: number): void {
    print(`ok    ${name.padEnd(52)}${String(Math.max(0, Math.round(durationMs))).padStart(6)} ms`);
  }

  /** False if `work` threw. `likelyCause` is printed under the error. */
  async step(name: string, likelyCause: string, work: () => Promise<unknown>): Promise<boolean> {
    const started = performance.now();
    try {
      const result = await work();
      // A step that the service timed itself gives that time.
      this.#passed(name, typeof result === "number" ? result : performance.now() - started);
      return true;
    } catch (error) {
      this.#failures++;
      const lines = [...describeFailure(error).split("\n"), likelyCause].filter(Boolean);
      print([`FAIL  ${name}`, ...lines].map(oneLine).join("\n      "));
      return false;
    }
  }

  finish(): void {
    if (this.#failures > 0) throw new CommandError("The check failed.");
    print("\nThe service works.");
  }
}
