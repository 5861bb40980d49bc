/** Tells an app's object how its `before()` calls went: once a second for the whole isolate, after the answers. */
import { callApp } from "../app-client.ts";
import {
  type DecisionBatch,
  type FinishedCall,
  MAX_DECISIONS_A_MINUTE,
  type SignUp,
  toDecision,
  toSignUp,
} from "../model/people/decision.ts";
import type { Background, Env } from "../platform/env.ts";
import { sleep } from "../platform/timers.ts";
import type { BeforeCallSample, BeforeSample } from "../protocol/before.ts";

const GATHER_MS = 1000;
/** The request that was to send a batch may have been cut short. */
const ABANDONED_AFTER_MS = 5000;
const MAX_SAMPLES = 5000;
/** Characters of decisions in one batch. */
const MAX_DECISIONS_LENGTH = 2_000_000;

export interface BeforeReport extends FinishedCall {
  /** How long the caller waited. */
  durationMs: number;
  samples: BeforeSample[];
  /** `before.log`. An object that still runs the release before has none to give. */
  log: "problems" | "all" | "off" | undefined;
}

interface Batch extends DecisionBatch {
  startedAt: number;
  signUps: SignUp[];
  samples: BeforeSample[];
  calls: BeforeCallSample[];
  decisionsLength: number;
}

const batches = new Map<string, Batch>();

function isLogged({ log = "problems", outcome, steps }: BeforeReport): boolean {
  if (log !== "problems") return log === "all";
  return outcome !== "allowed" || steps.some((step) => step.outcome !== "allowed" || step.warning !== undefined);
}

async function sendSoon(env: Env, app: string, batch: Batch): Promise<void> {
  await sleep(GATHER_MS);
  if (batches.get(app) === batch) batches.delete(app);
  const { samples, decisions, signUps, unrecorded, calls } = batch;
  const logged = decisions.length + signUps.length + unrecorded > 0 ? { decisions, signUps, unrecorded } : undefined;
  await callApp(env, app, "recordBefore", samples, logged, calls);
}

function openBatch(env: Env, ctx: Background, app: string, now: number): Batch {
  const open = batches.get(app);
  if (open && Math.abs(now - open.startedAt) < ABANDONED_AFTER_MS) return open;
  const batch: Batch = {
    startedAt: now,
    samples: [],
    calls: [],
    decisions: [],
    signUps: [],
    unrecorded: 0,
    decisionsLength: 0,
  };
  batches.set(app, batch);
  // A report is not worth an error in a sign-in's logs.
  ctx.waitUntil(sendSoon(env, app, batch).catch(() => {}));
  return batch;
}

export function reportBefore(env: Env, ctx: Background, app: string, report: BeforeReport): void {
  const batch = openBatch(env, ctx, app, Date.now());
  const { durationMs } = report;
  if (batch.samples.length < MAX_SAMPLES) {
    batch.samples.push(...report.samples);
    batch.calls.push({ outcome: report.outcome, durationMs, seq: report.event.seq });
  }
  const signUp = report.log === "off" ? undefined : toSignUp(report);
  if (signUp && batch.signUps.length < MAX_SAMPLES) batch.signUps.push(signUp);
  if (!isLogged(report)) return;
  if (batch.decisions.length >= MAX_DECISIONS_A_MINUTE || batch.decisionsLength >= MAX_DECISIONS_LENGTH) {
    batch.unrecorded++;
    return;
  }
  const decision = toDecision(report, durationMs);
  batch.decisions.push(decision);
  batch.decisionsLength += JSON.stringify(decision).length;
}
