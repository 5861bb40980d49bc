#!/usr/bin/env node
/** The `authhooks` command. Each command's code is loaded when it is run. */
import { constants } from "node:os";
import { Command, InvalidArgumentError, Option } from "commander";
import { REGIONS } from "../platform/location.ts";
import { CommandError, describeFailure } from "./errors.ts";
import { addCommand, allExamples, SERVICE_HELP } from "./help.ts";
import { addOperatorCommands } from "./operate/commands.ts";
import { OWN_MANIFEST } from "./package-info.ts";
import { printable, printToStderr } from "./terminal.ts";

function seconds(text: string): number {
  if (/^\d{1,8}(\.\d+)?$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a number of seconds.");
}

const program = new Command("authhooks")
  .description("Host, configure and try out the webhook service for auth systems.")
  .version(OWN_MANIFEST.version)
  .showHelpAfterError("Add --help for the options and an example.")
  // A mistyped option is quoted whole, and its value may be a secret.
  .configureOutput({
    outputError: (text, write) => write(printable(text.replace(/(unknown option '[^=']*)=.*'/, "$1'"))),
  })
  .addHelpText("after", () => `\n${SERVICE_HELP}\n\nExamples:\n  ${allExamples.join("\n  ")}`);

addCommand(program, "init [folder]", "write a project that hosts the service; overwrites nothing", [
  "authhooks init webhooks --location weur",
  "authhooks init shop --example better-auth",
])
  .addOption(new Option("--example <name>", "also write an app that uses the service").choices(["better-auth"]))
  .option("--location <region>", `where apps and databases are placed: ${REGIONS.join(", ")}`)
  .action(async (folder = ".", options) => (await import("./init/init.ts")).init(folder, options));

addCommand(
  program,
  "dev [command...]",
  "run the service on this machine, with handlers on localhost allowed",
  ["authhooks dev --port 8787", "authhooks dev --app shop --config authhooks.json -- node server.js"],
  "The command, your auth server, runs beside the service with AUTHHOOKS_URL, AUTHHOOKS_KEY and AUTHHOOKS_INBOX_URL set.",
)
  .option("--app <id>", "the app that --config is stored as")
  .option("--config <file>", "the app's configuration; its mail handlers send to a local inbox")
  .option("--port <number>", "the port (default: PORT, else 8787 if it is free, else any)")
  .action(async (command, options) => (await import("./dev/dev.ts")).dev(command, options));

addCommand(
  program,
  "deploy",
  "deploy to Cloudflare, the first time or again; safe to repeat",
  ["authhooks deploy --env staging", "authhooks deploy --dry-run"],
  "Sign in first with `npx wrangler login`, or set CLOUDFLARE_API_TOKEN and CLOUDFLARE_ACCOUNT_ID.",
)
  .option("-e, --env <name>", "a section [env.<name>] of wrangler.toml, with a database and a queue of its own")
  .option("--dry-run", "check and build, with no account or network")
  .action(async (options) => (await import("./deploy/deploy.ts")).deploy(options));

addCommand(
  program,
  "check",
  "prove that a running service works, with a throw-away app",
  ["authhooks check"],
  `A rule refuses and allows, and an event is stored and delivered. Exits with 1 if a step fails.\n${SERVICE_HELP}`,
)
  .option("--wait <seconds>", "how long the event may take at each step", seconds, 60)
  .action(async (options) => (await import("./check/check.ts")).check(options));

addCommand(
  program,
  "reencrypt [url]",
  "move every app's secrets from ENCRYPTION_KEY_PREVIOUS to ENCRYPTION_KEY",
  ["authhooks reencrypt"],
  `First set both secrets with \`npx wrangler secret put\`, the previous one first.\n${SERVICE_HELP}\nThe url argument and ADMIN_TOKEN work too.`,
)
  .option("--wait <seconds>", "how long an app's object may take to get the new key", seconds, 360)
  .action(async (url, options) => (await import("./reencrypt.ts")).reencrypt(url, options));

addCommand(
  program,
  "trigger <type>",
  "send a handler a signed sample event, and judge its answer as the service would",
  ['authhooks trigger before_user_create --url http://localhost:3000/hook --secret "$WEBHOOK_SECRET"'],
  "Needs no service. Exits with 0 for a valid answer, a denial included, and with 1 for any other or a misconfigured receiver.",
)
  .requiredOption("--url <url>", "the handler's address")
  .addOption(
    new Option("--secret <secret>", "the handler's signing secret").env("WEBHOOK_SECRET").makeOptionMandatory(),
  )
  .option("--payload <file>", "a JSON file whose fields replace those of the sample payload")
  .option("--format <name>", "the handler's format", "authgear")
  .option("--config <file>", "an app's configuration, for its own event types and its timeouts")
  .action(async (type, options) => (await import("./trigger/trigger.ts")).trigger(type, options));

const config = program.command("config").description("keep an app's configuration in a file: pull, push");

addCommand(
  config,
  "pull <app>",
  "print an app's configuration, with a variable's name in place of each credential",
  ["authhooks config pull shop > shop.json"],
  SERVICE_HELP,
).action(async (app) => (await import("./config/pull.ts")).pull(app));

addCommand(
  config,
  "push <app> <file>",
  "show how a file differs from an app's configuration, then store it",
  ["authhooks config push shop shop.json --dry-run"],
  `\${NAME} in any text of the file comes from the environment. The file may have comments.\n${SERVICE_HELP}`,
)
  .option("--dry-run", "show the differences and let the service judge them, but store nothing")
  .option("--keep-unset", "where a variable is unset, leave the value that the service has stored")
  .option("--grace <seconds>", "rotate each secret that changes: the old one also signs for this long", seconds)
  .option("--force", "cancel the deliveries that the change would strand, and accept a secret that was rotated away")
  .action(async (app, file, options) => (await import("./config/push.ts")).push(app, file, options));

config.addHelpText("after", `\nExamples:\n  ${allExamples.slice(-2).join("\n  ")}`);

addOperatorCommands(program);

// A signal alone would skip the exit hooks, which stop wrangler and remove temporary secrets.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

try {
  if (!URL.parse) throw new CommandError(`This is Node ${process.versions.node}. Install 20.18, 22.1 or a later one.`);
  await program.parseAsync();
} catch (error) {
  printToStderr(`error: ${describeFailure(error)}`);
  process.exitCode = 1;
}
