/** Proves that a running service works, with a throw-away app whose handler is the service itself. */
import { randomBytes } from "node:crypto";
import { constants } from "node:os";
import { appPath } from "../config/read-app.ts";
import { ServiceApi } from "../service-api.ts";
import { print } from "../terminal.ts";
import { Report } from "./report.ts";
import { type Check, checkHealth, checkRule, checkToken, createApp, followEvent, removeApp } from "./steps.ts";

/** `creation` may still be under way, and the app would then appear after its removal. */
function removeAppOnSignal(check: Check, creation: Promise<unknown>): void {
  let removal: Promise<unknown> | undefined;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.removeAllListeners(signal).on(signal, async () => {
      removal ??= creation.then(() => removeApp(check));
      await removal;
      process.exit(128 + constants.signals[signal]);
    });
  }
}

export async function check({ wait }: { wait: number }): Promise<void> {
  const api = new ServiceApi();
  const app = `check-${randomBytes(4).toString("hex")}`;
  const check = { api, path: appPath(app), waitSeconds: wait, report: new Report() };
  print(`Checking ${api.shownAddress} with the throw-away app ${app}.\n`);

  if ((await checkHealth(check)) && (await checkToken(check))) {
    const creation = createApp(check);
    removeAppOnSignal(check, creation);
    if (await creation) {
      await checkRule(check);
      await followEvent(check);
    }
    // Also after a failure to create it: only the answer may have been lost.
    await removeApp(check);
  }
  check.report.finish();
}
