/** The auth worker of the benchmark. */
import type { Load, SingleCall } from "./protocol.ts";

type Result = { ok: boolean };

interface Callee {
  before(call: object): Promise<Result>;
  after(call: object): Promise<Result>;
}

export interface DriverEnv {
  service: Callee;
  floor: Callee;
  BULLMQ_FRONT: string;
}

const PAYLOAD_BYTES = 800;

function payloadFor(id: string, note: string): object {
  const user = { id, is_verified: false, is_disabled: false, verify_info: {}, metadata: { note } };
  const identity = { id, type: "password", claims: { email: "someone@example.com" } };
  return { user, identities: [identity] };
}

const PADDING = "x".repeat(PAYLOAD_BYTES - JSON.stringify(payloadFor("0".repeat(36), "")).length);

/** Every event is about another user, as sign-ups are. */
function newPayload(): object {
  return payloadFor(crypto.randomUUID(), PADDING);
}

async function callOnce(env: DriverEnv, { contender, app, phase, context }: Load): Promise<Result> {
  const event = { type: `${phase}_user_create`, payload: newPayload() };
  const call = phase === "before" ? { app, ...event, ...(context && { context }) } : { app, events: [event] };
  if (contender !== "bullmq") return env[contender][phase](call);
  return (await fetch(env.BULLMQ_FRONT, { method: "POST", body: JSON.stringify(call) })).json();
}

/** Gives the first refusal, if there is one. */
export async function drive(env: DriverEnv, work: Load | SingleCall): Promise<Result> {
  if ("call" in work) return env[work.worker as "service"][work.phase](work.call);
  let left = work.calls;
  let outcome: Result = { ok: true };
  const caller = async (): Promise<void> => {
    while (left-- > 0 && outcome.ok) {
      const result = await callOnce(env, work);
      if (!result.ok) outcome = result;
    }
  };
  await Promise.all(Array.from({ length: work.callers }, caller));
  return outcome;
}
