import {
  dropEmptyLeases,
  type HandlerState,
  type LeasedDelivery,
  leasedSeqs,
  newHandlerState,
} from "../../model/delivery/handler-state.ts";
import { type EventState, handlerIdOf } from "../../model/delivery/stored-event.ts";
import { type Owner, type Ownership, Records, type Storage, type Tx } from "../core/index.ts";

/** Each handler's leases, outage and recent results. */
export class HandlerStates implements Owner {
  readonly owns: Ownership = { kinds: ["handlerStates"], personalData: "none" };
  readonly #loaded: () => Records<HandlerState>;

  constructor(storage: Storage, held: { states(seqs: readonly number[]): Map<number, EventState> }) {
    const records = new Records<HandlerState>(storage, "handlerStates");
    this.#loaded = storage.memory(() => {
      for (const [key, state] of records.entries()) dropReportedLeases(key, state, held.states(leasedSeqs(state)));
      return records;
    });
  }

  /** A change to the result stays in memory. Use `edit` for a change that must be stored. */
  of(key: string): HandlerState {
    return this.#loaded().get(key) ?? newHandlerState();
  }

  /** If the change can make deliveries due, also call `Dispatcher.markDirty`. */
  edit(tx: Tx, key: string): HandlerState {
    return this.#loaded().edit(tx, key, newHandlerState);
  }

  entries(): [key: string, HandlerState][] {
    return this.#loaded().entries();
  }

  delete(tx: Tx, key: string): void {
    this.#loaded().delete(tx, key);
  }

  /** The events on which a courier may still report. */
  leasedSeqs(): Set<number> {
    return new Set(this.#loaded().values().flatMap(leasedSeqs));
  }
}

/** A plain success saves its event but not its lease, which would be one more written row. So a stored lease can be out of date. */
function dropReportedLeases(key: string, state: HandlerState, events: ReadonlyMap<number, EventState>): void {
  const isUnreported = ({ seq, attempts }: LeasedDelivery): boolean => {
    const event = events.get(seq);
    const made = event?.deliveries.find(({ handler }) => handlerIdOf(handler) === handlerIdOf(key))?.attempts ?? 0;
    return event !== undefined && made <= (attempts ?? made);
  };
  for (const lease of state.leases) lease.items = lease.items.filter(isUnreported);
  dropEmptyLeases(state);
}
