import { NEVER } from "../../model/limits.ts";

/** An alarm can be a minute late. An alarm that is later than this has been dropped by the platform. */
const LOST_AFTER_MS = 90_000;

/** The object's one alarm. Setting it is a billed write, so it is set only when it must ring earlier. */
export class Alarm {
  readonly #storage: Pick<DurableObjectStorage, "setAlarm">;
  #setFor: number | undefined;

  /** `setFor` is the time that the alarm had when the object woke. */
  constructor(storage: Pick<DurableObjectStorage, "setAlarm">, setFor: number | null) {
    this.#storage = storage;
    this.#setFor = setFor ?? undefined;
  }

  ringBy(time: number): void {
    if (time === NEVER) return;
    const now = Date.now();
    const wanted = Math.ceil(Math.max(time, now));
    const lost = this.#setFor !== undefined && this.#setFor < now - LOST_AFTER_MS;
    if (this.#setFor !== undefined && this.#setFor <= wanted && !lost) return;
    // The work of a lost alarm is overdue.
    const at = lost ? now : wanted;
    this.#storage.setAlarm(at).catch(() => this.forget());
    this.#setFor = at;
  }

  /** Call when the alarm has rung, or can no longer be trusted to ring. */
  forget(): void {
    this.#setFor = undefined;
  }
}
