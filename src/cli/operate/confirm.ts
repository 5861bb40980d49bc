import { createInterface } from "node:readline";
import { CommandError } from "../errors.ts";

/** Returns only after a yes. Without a terminal it reads nothing, since the input may be meant for another program. */
export async function confirm(question: string, { yes }: { yes?: boolean }): Promise<void> {
  if (yes) return;
  if (!process.stdin.isTTY) throw new CommandError("There is no terminal to ask on, so nothing was done. Add --yes.");
  const lines = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await new Promise<string>((resolve) => {
    lines.once("close", () => resolve("")).question(`${question} [y/N] `, resolve);
  });
  lines.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new CommandError("The answer was not yes, so nothing was done.");
}
