/** An alarm can be a minute late. One that is later than this has been dropped. */
const LOST_AFTER_MS = 90_000;

/** The object's one alarm. It only ever moves earlier, and most calls leave it alone: setting it is a billed write. */
export class Alarm {
  readonly #storage: DurableObjectStorage;
  #setFor: number | undefined;

  /** `setFor` is what an earlier instance had set. */
  constructor(storage: DurableObjectStorage, setFor: number | null) {
    this.#storage = storage;
    this.#setFor = setFor ?? undefined;
  }

  ringBy(time: number): void {
    if (time === Number.POSITIVE_INFINITY) return;
    const now = Date.now();
    const wanted = Math.ceil(Math.max(time, now));
    const lost = this.#setFor !== undefined && this.#setFor < now - LOST_AFTER_MS;
    if (this.#setFor !== undefined && this.#setFor <= wanted && !lost) return;
    // What the lost alarm was for is overdue.
    const at = lost ? now : wanted;
    this.#storage.setAlarm(at).catch(() => this.forget());
    this.#setFor = at;
  }

  /** The alarm has rung, or can no longer be trusted to. */
  forget(): void {
    this.#setFor = undefined;
  }
}
