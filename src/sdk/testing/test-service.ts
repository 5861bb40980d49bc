/** The entrypoint `Webhooks` in memory, for an app with one handler of every type. */
import {
  checkAfterCall,
  checkBeforeCall,
  checkEventSize,
  checkPayload,
  checkPhase,
  completeContext,
  unknownType,
} from "../../model/calls/call-schemas.ts";
import type { Accepted, AfterCall, AfterResult, BeforeCall, BeforeResult } from "../../model/calls/calls.ts";
import { Consent } from "../../model/calls/consent.ts";
import { type Failure, formatPath, ServiceError } from "../../model/errors.ts";
import { type Declaring, findType, typesOf } from "../../model/events/catalog.ts";
import type { EventType } from "../../model/events/declaration.ts";
import { newEventId } from "../../model/events/event-id.ts";
import { USER_SYNC } from "../../model/events/families/native.ts";
import type { VerifyCriteria } from "../../model/events/mutations.ts";
import { resolvePluginLink } from "../../model/events/plugin-links.ts";
import { userSyncs } from "../../model/events/user-sync.ts";
import { bodyTooLarge } from "../../model/json/intake.ts";
import { canonicalJson, type JsonObject, stringifyJson } from "../../model/json/json.ts";
import { MAX_CALL_BYTES } from "../../model/limits.ts";
import type { RuleInput } from "../../model/rules/schema.ts";
import { byteLength } from "../../model/values/bytes.ts";
import type { WebhooksBinding } from "../client/transport.ts";
import { TestRules } from "./test-rules.ts";
import { asJson, disallowed, handlerFailed, judge } from "./verdict.ts";

export type RecordedCall = ({ method: "before" } & BeforeCall) | ({ method: "after" } & AfterCall);

interface State {
  verdicts: Record<string, unknown>;
  calls: RecordedCall[];
  events: object[];
  unavailable: boolean;
}

type Settings = Declaring & { verify_criteria: VerifyCriteria; rules: readonly RuleInput[] };

function sizeOf(value: JsonObject): number {
  return byteLength(stringifyJson(value));
}

export class TestService implements WebhooksBinding {
  readonly #settings: Settings;
  readonly #state: State;
  readonly #rules: TestRules;
  readonly #answers = new Map<string, { fingerprint: string; accepted: Accepted }>();
  #seq = 0;

  constructor(settings: Settings, state: State) {
    this.#settings = settings;
    this.#state = state;
    this.#rules = new TestRules(settings, settings.rules);
  }

  before({ app: _, ...input }: BeforeCall & { app: string }): Promise<BeforeResult> {
    return this.#respond(async () => {
      const call = checkBeforeCall(input);
      const { type, payload } = this.#checked(call, "before", []);
      const context = completeContext(call.context, Date.now());
      checkEventSize(stringifyJson(payload), sizeOf(context), "payload");
      this.#state.calls.push({ method: "before", ...structuredClone(input) });
      const reason = this.#rules.denialOf(type, asJson(payload), asJson(context));
      if (reason !== undefined) throw disallowed({ reason });

      const { verdicts } = this.#state;
      let verdict = (Object.hasOwn(verdicts, type.name) ? verdicts[type.name] : undefined) ?? { is_allowed: true };
      try {
        if (typeof verdict === "function") verdict = await verdict(this.#event(type.name, payload, context));
      } catch (error) {
        throw handlerFailed(`its function threw ${String(error)}`);
      }
      return judge(type, new Consent(type, payload, this.#settings.verify_criteria, sizeOf(context)), verdict);
    });
  }

  after({ app: _, ...input }: AfterCall & { app: string }): Promise<AfterResult> {
    return this.#respond(async () => {
      const call = checkAfterCall(input);
      const typed = call.events.map((event, index) => this.#checked(event, "after", ["events", index]));
      const context = completeContext(call.context, Date.now());
      let bytes = sizeOf(context);
      for (const [index, { payload }] of typed.entries()) {
        bytes += checkEventSize(stringifyJson(payload), sizeOf(context), `events[${index}]`);
      }
      if (bytes > MAX_CALL_BYTES) throw bodyTooLarge();

      const fingerprint = canonicalJson(call.events.map((event) => [event.type, event.payload, event.ordering_key]));
      const first = this.#answers.get(call.idempotency_key as string);
      if (first && first.fingerprint !== fingerprint) {
        throw new ServiceError("IdempotencyKeyReused", "This idempotency_key was already used for other events.");
      }
      this.#state.calls.push({ method: "after", ...structuredClone(input) });
      if (first) return { ...first.accepted, duplicate: true };

      const { payloads, warnings } = userSyncs(typed);
      const events = [
        ...typed.map(({ type, payload }) => this.#event(type.name, payload, context)),
        ...payloads.map((payload) => this.#event(USER_SYNC, payload, context)),
      ];
      this.#state.events.push(...events);
      const accepted = { events: events.map(({ id, seq, type }) => ({ id, seq, type })), duplicate: false, warnings };
      // The client always gives a key.
      this.#answers.set(call.idempotency_key as string, { fingerprint, accepted });
      return accepted;
    });
  }

  async #respond<Success>(run: () => Promise<Success>): Promise<({ ok: true } & Success) | Failure> {
    try {
      if (this.#state.unavailable) throw new ServiceError("TemporarilyUnavailable", "The test service is unavailable.");
      return { ok: true, ...(await run()) };
    } catch (error) {
      if (error instanceof ServiceError) return error.toFailure();
      throw error;
    }
  }

  #checked(
    event: { type: string; payload: JsonObject },
    phase: "before" | "after",
    at: PropertyKey[],
  ): { type: EventType; payload: JsonObject } {
    const path = formatPath([...at, "type"]);
    const type = findType(this.#settings, event.type);
    if (!type) throw unknownType(event.type, typesOf(this.#settings), path);
    checkPhase(type, phase, path);
    return { type, payload: checkPayload(type, event.payload, [...at, "payload"]) };
  }

  #event(type: string, payload: JsonObject, context: JsonObject): Accepted["events"][number] & JsonObject {
    const seq = ++this.#seq;
    return asJson({ id: newEventId(seq), seq, type, payload: resolvePluginLink(type, payload, "complete"), context });
  }
}
