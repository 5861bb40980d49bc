/** Declares the commands for an operator's daily work. Each is a thin layer over the API, which checks the values. */
import { type Command, InvalidArgumentError, Option } from "commander";
import { SCOPES } from "../../model/admin/scopes.ts";
import { addCommand, allExamples, SERVICE_HELP } from "../help.ts";

const JSON_HELP = "print the API's answer as JSON";
const YES_HELP = "do not ask first";

function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a whole number.");
}

function commaSeparated(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(/[\s,]+/).filter(Boolean)];
}

function addFilters(command: Command): Command {
  return command
    .option("--status <status>", "pending, delivered, failed or cancelled; with --handler also paused")
    .option("--type <type>", "an event type's exact name")
    .option("--handler <id>", "events for this handler; --status is then that of its delivery")
    .option("--user-id <id>", "events in which this user acts, or is the subject")
    .option("--person <id>", "as --user-id, and also events that name the user only by an identity or an email address")
    .option("--email <address>", "events of the people who have had this email address")
    .option("--request-id <id>", "events of one request")
    .option("--since <time>", "accepted at or after: 2026-01-31, an ISO 8601 time, or Unix seconds")
    .option("--until <time>", "accepted before this time")
    .option("--after-seq <number>", "events with a higher seq", wholeNumber);
}

export function addOperatorCommands(program: Command): void {
  const keys = program.command("keys").description("make an app's API keys: create");
  addCommand(
    keys,
    "create <app>",
    "make an API key, and print it this one time",
    ['authhooks keys create shop --scopes publish --name "auth server"'],
    `Only the key goes to standard output, so KEY=$(authhooks keys create …) works.\n${SERVICE_HELP}`,
  )
    .requiredOption("--scopes <scopes...>", `what the key may do: ${SCOPES.join(", ")}`, commaSeparated)
    .option("--name <text>", "who or what uses the key")
    .option("--json", JSON_HELP)
    .action(async (app, options) => (await import("./keys.ts")).createKey(app, options));
  keys.addHelpText("after", `\nExample:\n  ${allExamples.at(-1)}`);

  const events = ["authhooks events shop --status failed", "authhooks events shop --email kim@shop.example --json"];
  addFilters(addCommand(program, "events <app>", "list an app's events, the newest first", events, SERVICE_HELP))
    .addOption(
      new Option("--order <order>", "by seq (default: desc, or asc with --after-seq)").choices(["asc", "desc"]),
    )
    .option("--limit <number>", "the most events to list", wholeNumber, 20)
    .option("--cursor <cursor>", "go on where an earlier list ended")
    .option("--json", JSON_HELP)
    .action(async (app, options) => (await import("./events.ts")).listEvents(app, options));

  const replay = addCommand(
    program,
    "replay <app>",
    "count the events that match, ask, and then send them again",
    ["authhooks replay shop --status failed --since 2026-01-31", "authhooks replay shop --type user_sync --to crm"],
    `Without --to, an event goes to those of its handlers that have not accepted it.\n${SERVICE_HELP}`,
  );
  addFilters(replay)
    .option("--to <handler>", "send to this handler, even if it is new or has had the events")
    .option("--skip-cancelled", "leave out deliveries that were cancelled")
    .option("--skip-secrets", "leave out events with secret fields, such as reset links")
    .option("--dry-run", "only count")
    .option("-y, --yes", YES_HELP)
    .option("--json", JSON_HELP)
    .action(async (app, options) => (await import("./replay.ts")).replay(app, options));

  addCommand(
    program,
    "erase <app> <user>",
    "count what is stored about a person, ask, and then erase it for good",
    ["authhooks erase shop u_123"],
    `<user> is the user's id, or the email address of someone who never became a user.\n${SERVICE_HELP}`,
  )
    .option("-y, --yes", YES_HELP)
    .option("--json", JSON_HELP)
    .action(async (app, user, options) => (await import("./erase.ts")).erase(app, user, options));
}
