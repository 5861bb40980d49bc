import { callApp } from "../app-client.ts";
import type { EventFilter } from "../model/admin/list-filter.ts";
import type { Env } from "../platform/env.ts";

/**
 * For some minutes after a deploy an app's object may run the release before, which passes over the filters that it
 * does not know, and would replay everything. It lacks this operation too, so the call fails instead.
 */
export async function requireFilterSupport(env: Env, app: string, filter: EventFilter): Promise<void> {
  if ((filter.email ?? filter.person ?? filter.request_id) !== undefined) await callApp(env, app, "knowsPeople");
}
