/** Declares a command together with the examples that its help shows. */
import type { Command } from "commander";

export const SERVICE_HELP = "The service's URL and token come from AUTHHOOKS_URL and AUTHHOOKS_TOKEN.";

/** The first example of each command, in the order of declaration. */
export const allExamples: string[] = [];

export function addCommand(parent: Command, usage: string, summary: string, examples: string[], notes = ""): Command {
  allExamples.push(examples[0] as string);
  const help = `\n${notes && `${notes}\n\n`}Example:\n  ${examples.join("\n  ")}`;
  return parent.command(usage).description(summary).addHelpText("after", help);
}
