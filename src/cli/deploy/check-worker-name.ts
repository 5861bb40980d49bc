import { CommandError } from "../errors.ts";
import { wranglerVariables } from "../project/env-files.ts";
import { describeEnvironment, type Environment } from "../project/wrangler-config.ts";

/**
 * `wrangler deploy` obeys the name that Workers Builds sets, and `wrangler secret list` does not. With two names, the
 * deploy would find no secrets on one Worker, and replace ENCRYPTION_KEY on the other.
 */
export function checkWorkerName(target: Environment): void {
  const override = wranglerVariables(target.id).WRANGLER_CI_OVERRIDE_NAME;
  if (override === undefined || override === target.name) return;
  throw new CommandError(
    `WRANGLER_CI_OVERRIDE_NAME tells wrangler to deploy the Worker "${override}", but in ${target.file}, ` +
      `${describeEnvironment(target)} is the Worker "${target.name}". That could replace the secrets of "${override}", ` +
      `so nothing was deployed. Set name = "${override}" there, or choose that Worker's environment with --env.`,
  );
}
