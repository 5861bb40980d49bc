import { setTimeout as sleep } from "node:timers/promises";
import type { ReplayPreview, ReplayView } from "../../model/admin/replay-views.ts";
import { appPath } from "../config/read-app.ts";
import { CommandError } from "../errors.ts";
import { ServiceApi } from "../service-api.ts";
import { oneLine, printToStderr } from "../terminal.ts";
import { confirm } from "./confirm.ts";
import { type FilterOptions, filterOf } from "./filter.ts";
import { counted, type OutputOptions, printResult } from "./output.ts";

const POLL_MS = 1000;

interface ReplayOptions extends FilterOptions, OutputOptions {
  to?: string;
  skipCancelled?: boolean;
  skipSecrets?: boolean;
  dryRun?: boolean;
  yes?: boolean;
}

function deliveries(count: number): string {
  return counted(count, "delivery", "deliveries");
}

function describePreview(preview: ReplayPreview): string {
  const atLeast = preview.complete ? "" : "at least ";
  const mails = preview.mails > 0 ? ` That would mail people again: ${atLeast}${counted(preview.mails, "mail")}.` : "";
  return `a replay would open ${atLeast}${deliveries(preview.deliveries)} of ${counted(preview.events, "event")}.${mails}`;
}

async function follow(api: ServiceApi, path: string, started: ReplayView): Promise<ReplayView> {
  let replay = started;
  for (let shown = ""; replay.status === "running"; replay = await api.call("GET", `${path}/${started.id}`)) {
    const waiting = replay.waiting_on ? `. Waiting: ${replay.waiting_on}` : "";
    const line = `${Math.floor(100 * replay.progress)}%, ${deliveries(replay.scheduled)} opened${waiting}`;
    if (line !== shown) printToStderr(oneLine(line));
    shown = line;
    await sleep(POLL_MS);
  }
  return replay;
}

export async function replay(app: string, options: ReplayOptions): Promise<void> {
  const path = `${appPath(app)}/replays`;
  const request = {
    filter: filterOf(options),
    handler: options.to,
    include_cancelled: !options.skipCancelled,
    include_secrets: !options.skipSecrets,
  };
  const api = new ServiceApi();
  const preview = await api.call<ReplayPreview>("POST", `${path}/preview`, request);
  const summary = `In ${app} at ${api.shownAddress}, ${describePreview(preview)}`;
  if (options.dryRun || (preview.complete && preview.deliveries === 0)) {
    return printResult(options, preview, `${summary} Nothing was sent.`);
  }
  printToStderr(summary);
  await confirm("Send them?", options);

  const started = await api.call<ReplayView>("POST", path, request);
  printToStderr(oneLine(`Replay ${started.id} has started. It goes on if you stop this command.`));
  const ended = await follow(api, path, started);
  const opened = `${deliveries(ended.scheduled)} opened`;
  if (ended.status !== "completed") throw new CommandError(`Someone stopped the replay, with ${opened}.`);
  await printResult(options, ended, `Done: ${opened}. To watch them: authhooks events ${app} --status pending`);
}
