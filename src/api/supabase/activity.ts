/** When each of Supabase's hooks was last heard, and what last went wrong. */
import * as z from "zod";
import { callApp } from "../../app-client.ts";
import { timeView } from "../../model/admin/views.ts";
import { MINUTE_MS } from "../../model/limits.ts";
import { isoTime } from "../../model/values/time.ts";
import type { Background, Env } from "../../platform/env.ts";
import type { Sighting } from "../../protocol/sources.ts";
import { HOOK_NAMES, type HookName } from "../../supabase/hooks.ts";
import { SIGNATURE_FAILURES, type SignatureFailure } from "../../supabase/signature.ts";

const MAX_REMEMBERED_REPORTS = 5000;
const MAX_PROBLEM_LENGTH = 500;

const failureView = z.object({ at: timeView, cause: z.string() }).nullable();

export const activityView = z.object({
  hooks: z.array(
    z.object({
      name: z.enum(HOOK_NAMES),
      last_heard_at: timeView.nullable().describe("With a valid signature. Each time here can be 6 minutes behind"),
      last_error: failureView.describe("Why Supabase was last given an error. A denial is none"),
    }),
  ),
  last_unknown_hook: failureView.describe("A signed request that was none of these hooks"),
  last_signature_failure: failureView,
});

export type ActivityView = z.output<typeof activityView>;

export interface Reporter {
  env: Env;
  ctx: Background;
  app: string;
}

/** When this isolate last made each report. */
const reportedAt = new Map<string, number>();

/** Tells the app's object after the answer, and at most once a minute. The object writes less often still. */
function report({ env, ctx, app }: Reporter, kind: string, text?: string): void {
  const key = `${app} ${kind} ${text}`;
  const now = Date.now();
  if (now - (reportedAt.get(key) ?? 0) < MINUTE_MS) return;
  if (reportedAt.size >= MAX_REMEMBERED_REPORTS) reportedAt.clear();
  reportedAt.set(key, now);
  // A report is not worth an error in a sign-in's logs.
  ctx.waitUntil(callApp(env, app, "noteSource", "supabase", kind, text).catch(() => {}));
}

export function reportHook(reporter: Reporter, hook: HookName | undefined, problem: string | undefined): void {
  if (hook) report(reporter, `heard ${hook}`);
  if (problem) report(reporter, `error ${hook ?? "unknown"}`, problem.slice(0, MAX_PROBLEM_LENGTH).toWellFormed());
}

/** Each cause is a kind of its own, so that a stranger cannot force writes by taking turns between them. */
export function reportSignatureFailure(reporter: Reporter, failure: SignatureFailure): void {
  report(reporter, `signature ${failure}`, SIGNATURE_FAILURES[failure]);
}

function toFailureView(sighting: Sighting | undefined): z.output<typeof failureView> {
  return sighting ? { at: isoTime(sighting.at), cause: sighting.text ?? "" } : null;
}

export async function readActivity(env: Env, app: string): Promise<ActivityView> {
  const seen = await callApp(env, app, "readSourceActivity", "supabase");
  const signatureFailures = Object.keys(SIGNATURE_FAILURES).flatMap((failure) => seen[`signature ${failure}`] ?? []);
  return {
    hooks: HOOK_NAMES.map((name) => {
      const heard = seen[`heard ${name}`];
      return {
        name,
        last_heard_at: heard ? isoTime(heard.at) : null,
        last_error: toFailureView(seen[`error ${name}`]),
      };
    }),
    last_unknown_hook: toFailureView(seen["error unknown"]),
    last_signature_failure: toFailureView(signatureFailures.sort((a, b) => b.at - a.at)[0]),
  };
}
