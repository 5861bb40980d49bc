import type { AppDocument } from "../../config/app-config.ts";
import { upgradeDocument } from "../../config/upgrade.ts";
import { ID_PATTERN } from "../../model/limits.ts";
import { CommandError } from "../errors.ts";
import type { ServiceApi } from "../service-api.ts";

export function appPath(app: string): string {
  if (ID_PATTERN.test(app)) return `/v1/apps/${app}`;
  throw new CommandError(`${JSON.stringify(app)} is no app's id. An id is 1 to 63 lowercase letters, digits, _ or -.`);
}

export async function readApp(api: ServiceApi, app: string): Promise<AppDocument> {
  return upgradeDocument(await api.call<AppDocument>("GET", appPath(app)));
}
