import type { Settings } from "../../config/app-config.ts";
import { FLAGS, type StoredEvent } from "../../model/delivery/stored-event.ts";
import { hasSecretPayload, withRequestBody } from "../../model/events/secret-fields.ts";
import { type JsonObject, parseJson, stringifyJson } from "../../model/json/json.ts";
import { NEVER } from "../../model/limits.ts";
import type { Archive, ArchiveSession, SealedFrom } from "../archive/index.ts";
import {
  type Job,
  type Owner,
  type Ownership,
  Records,
  type StepResult,
  type Storage,
  type Tx,
  takePage,
} from "../core/index.ts";
import { type Backlog, SECRETS_EXPIRED } from "../delivery/index.ts";
import type { HeldEvents } from "../events/index.ts";
import type { Configuration } from "../settings/index.ts";

/** Each delivery that is ended logs a line, and one alarm may log only 256 KB. */
const STEP_DELIVERIES = 50;
const STEP_EVENTS = 50;
const STEP_EVENTS_LOOKED_AT = 500;
/** The alarm rings on this grid, so that a stream of secrets does not ring it for each. */
const GRID_MS = 5000;

interface Needs {
  storage: Storage;
  config: Pick<Configuration, "current" | "secretsExpireAt">;
  held: HeldEvents;
  backlog: Pick<Backlog, "endDeliveries">;
  archive: Pick<Archive, "step" | "placement">;
}

/** The request body's placeholder goes too, or handlers would be sent it. */
function withoutSealed({ flags, context }: StoredEvent): Pick<StoredEvent, "sealed" | "flags" | "context"> {
  const bare = stringifyJson(withRequestBody(parseJson(context) as JsonObject, undefined));
  return { sealed: null, flags: flags | FLAGS.secretsWiped, context: bare };
}

/**
 * Wipes what is sealed in events, `secret_ttl_seconds` after their acceptance. The object and each database have a
 * job of their own, so that none waits for another. An event without secrets starts no job.
 */
export class SecretExpiry implements Owner {
  readonly owns: Ownership = { kinds: ["secretExpiry"], personalData: "none" };
  readonly #needs: Needs;
  /** Under `held`, where the wiping of the object's own copies goes on. */
  readonly #position: Records<SealedFrom>;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#position = new Records(needs.storage, "secretExpiry");
  }

  /** Call when an event with sealed values is accepted. */
  track(tx: Tx, { seq, acceptedAt }: SealedFrom): void {
    if (this.#needs.config.secretsExpireAt({ acceptedAt }) === NEVER) return;
    if (seq < (this.#position.get("held")?.seq ?? Number.POSITIVE_INFINITY))
      this.#position.set(tx, "held", { seq, acceptedAt });
  }

  /** Call in the transaction that saves new settings. */
  followSettings(tx: Tx, old: Settings): void {
    const {
      config,
      archive: { placement },
    } = this.#needs;
    if (config.current.settings.secret_ttl_seconds === old.secret_ttl_seconds) return;
    if (old.secret_ttl_seconds === null) {
      const start = { seq: 0, acceptedAt: 0 };
      this.track(tx, start);
      for (const { id } of placement.stored.segments) placement.includeInWipe(tx, id, start);
    }
    tx.wakeAt(tx.now);
  }

  #dueAt(from: SealedFrom): number {
    const time = this.#needs.config.secretsExpireAt(from);
    return time <= Date.now() ? time : Math.ceil(time / GRID_MS) * GRID_MS;
  }

  jobsInObject(): Job[] {
    const from = this.#position.get("held");
    if (!from) return [];
    return [
      {
        name: "wipe held",
        dueAt: this.#dueAt(from),
        urgent: true,
        step: () => this.#needs.storage.write((tx) => this.#wipeHeldStep(tx, from)),
      },
    ];
  }

  jobsInArchive(): Job[] {
    const { archive } = this.#needs;
    return archive.placement.stored.segments.flatMap(({ id, sealedFrom }) =>
      sealedFrom
        ? [
            {
              name: `wipe ${id}`,
              dueAt: this.#dueAt(sealedFrom),
              step: () => archive.step((session) => this.#wipeArchivedStep(session, id)),
            },
          ]
        : [],
    );
  }

  #wipeHeld(tx: Tx, seq: number): void {
    const { held, backlog } = this.#needs;
    const event = held.find(seq);
    if (!event || event.sealed === null) return;
    held.rewrite(tx, seq, withoutSealed(event));
    if (hasSecretPayload(event)) backlog.endDeliveries(tx, seq, "failed", SECRETS_EXPIRED);
  }

  #wipeHeldStep(tx: Tx, from: SealedFrom): StepResult {
    const { config, held } = this.#needs;
    const { items, next, full } = takePage(held.statesAfter(from.seq - 1), {
      count: STEP_EVENTS_LOOKED_AT,
      weight: { of: ({ hasSecrets, deliveries }) => (hasSecrets ? deliveries.length : 0), most: STEP_DELIVERIES - 1 },
      takes: (event) => !event.hasSecrets || config.secretsExpireAt(event) <= tx.now,
    });
    for (const { seq, hasSecrets } of items) if (hasSecrets) this.#wipeHeld(tx, seq);
    if (next) this.#position.set(tx, "held", { seq: next.seq, acceptedAt: next.acceptedAt });
    else this.#position.delete(tx, "held");
    return full ? "more" : "done";
  }

  async #wipeArchivedStep(session: ArchiveSession, id: number): Promise<StepResult> {
    const {
      storage,
      config,
      held,
      archive: { placement },
    } = this.#needs;
    const from = placement.stored.segments.find((segment) => segment.id === id)?.sealedFrom;
    if (!from) return "done";
    const { events, next } = await session.findSealedInSegment(id, from.seq, STEP_EVENTS);
    const due = events.filter((event) => config.secretsExpireAt(event) <= Date.now());

    // A redelivery or a replay can have taken an event back into the object, after the object's own job had passed it.
    storage.write((tx) => {
      for (const seq of held.states(due.map(({ seq }) => seq)).keys()) this.#wipeHeld(tx, seq);
    });
    await session.writeWiped(due.map((event) => ({ ...event, ...withoutSealed(event) })));

    const young = events[due.length];
    storage.write((tx) =>
      placement.editSegment(tx, id, (stored) => {
        if (young) stored.sealedFrom = { seq: young.seq, acceptedAt: young.acceptedAt };
        else stored.sealedFrom = next === null ? undefined : { seq: next, acceptedAt: events.at(-1)?.acceptedAt ?? 0 };
      }),
    );
    return young || next === null ? "done" : "more";
  }
}
