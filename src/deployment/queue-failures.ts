/** Apps report here when the queue refuses a message. `/health` then needs no message of its own, which would be billed. */
import { Records, type Storage } from "../app/core/index.ts";

interface QueueFailure {
  at: number;
  cause: string;
}

export function saveQueueFailure(storage: Storage, cause: string): void {
  storage.write((tx) => {
    storage.create(tx);
    new Records<QueueFailure>(storage, "queueFailure").set(tx, "last", { at: tx.now, cause });
  });
}

export function lastQueueFailure(storage: Storage): QueueFailure | undefined {
  return new Records<QueueFailure>(storage, "queueFailure").get("last");
}
