import { appPath } from "../config/read-app.ts";
import { ServiceApi } from "../service-api.ts";
import { printToStderr } from "../terminal.ts";
import { type OutputOptions, printResult } from "./output.ts";

interface KeyOptions extends OutputOptions {
  scopes: string[];
  name?: string;
}

export async function createKey(app: string, options: KeyOptions): Promise<void> {
  const { scopes, name } = options;
  const api = new ServiceApi();
  const created = await api.call<{ key: string }>("POST", `${appPath(app)}/keys`, { scopes, name });
  printToStderr(`A new API key of ${app} at ${api.shownAddress}. Copy it now: it cannot be shown again.`);
  await printResult(options, created, created.key);
}
