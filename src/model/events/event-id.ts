import { ServiceError } from "../errors.ts";

const EVENT_ID = /^[0-9a-f]{8}-[0-9a-f]{4}-8[0-9a-f]{3}-[0-9a-f]{2}([0-9a-f]{2})-([0-9a-f]{12})$/;

/** A version 8 UUID: 66 random bits, then `seq`. An event is found by its id with no index. */
export function newEventId(seq: number): string {
  const random = crypto.randomUUID();
  const hex = seq.toString(16).padStart(14, "0");
  return `${random.slice(0, 14)}8${random.slice(15, 21)}${hex.slice(0, 2)}-${hex.slice(2)}`;
}

export function seqOfEventId(id: string): number | undefined {
  const match = EVENT_ID.exec(id);
  const seq = match ? Number.parseInt(`${match[1]}${match[2]}`, 16) : Number.NaN;
  return Number.isSafeInteger(seq) ? seq : undefined;
}

export function eventNotFound(): ServiceError {
  return new ServiceError("EventNotFound", "The app has no stored event with this id. BEFORE events are not stored.");
}
