import type { EventState } from "../../model/delivery/stored-event.ts";
import { type Owner, type Ownership, Records, type Storage } from "../core/index.ts";

/** A forced change of configuration has cancelled these open deliveries. This shape is a storage format. */
export interface Cancellation {
  handler: string;
  /** `null` for all that the handler is owed. */
  types: string[] | null;
  afterSeq: number;
  throughSeq: number;
}

export function isCoveredBy({ afterSeq, throughSeq, types }: Cancellation, { seq, type }: EventState): boolean {
  return seq > afterSeq && seq <= throughSeq && (types === null || types.includes(type));
}

/** Cancellations take effect at once. Their deliveries are closed afterwards, in steps. */
export class Cancellations extends Records<Cancellation> implements Owner {
  readonly owns: Ownership = { kinds: ["cancellations"], personalData: "none" };

  constructor(storage: Storage) {
    super(storage, "cancellations");
  }

  cover(handler: string, event: EventState): boolean {
    return this.values().some((cancellation) => cancellation.handler === handler && isCoveredBy(cancellation, event));
  }
}
