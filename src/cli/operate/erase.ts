import { setTimeout as sleep } from "node:timers/promises";
import type { UserView } from "../../model/admin/people-views.ts";
import { appPath } from "../config/read-app.ts";
import { CommandError } from "../errors.ts";
import { ServiceApi } from "../service-api.ts";
import { oneLine, printToStderr } from "../terminal.ts";
import { confirm } from "./confirm.ts";
import { counted, type OutputOptions, printResult } from "./output.ts";

const POLL_MS = 1000;

function userPath(app: string, user: string): string {
  // A URL drops such a segment, and the DELETE would then be for another path.
  if (/^\.{0,2}$/.test(user)) throw new CommandError(`${JSON.stringify(user)} is no user's id.`);
  return `${appPath(app)}/users/${encodeURIComponent(user)}`;
}

export async function erase(app: string, user: string, options: OutputOptions & { yes?: boolean }): Promise<void> {
  const path = userPath(app, user);
  const api = new ServiceApi();
  const { events, decisions, rules } = await api.call<UserView>("GET", path);
  const stored = `${counted(events, "event")} and ${counted(decisions, "decision")}`;
  printToStderr(oneLine(`In ${app} at ${api.shownAddress}, ${stored} name ${user}.`));
  if (rules)
    printToStderr(oneLine(`Their email address stays in these rules until you remove it: ${rules.join(", ")}.`));
  await confirm("Erase this person? It cannot be undone.", options);

  await api.call("DELETE", path);
  printToStderr("The erasure has started. It goes on if you stop this command.");
  let view: UserView;
  do {
    await sleep(POLL_MS);
    view = await api.call("GET", path);
  } while (view.erasure === "running");
  if (view.erasure !== "completed") {
    throw new CommandError(
      oneLine(`Not erased: ${user} is the email address or an identity of a user. Erase that user by their id.`),
    );
  }
  await printResult(options, view, oneLine(`Erased ${user}.`));
}
