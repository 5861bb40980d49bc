import type { Storage } from "../storage/storage.ts";

export type { HeldEvent } from "./held-events.ts";

export function resealRow(storage: Storage, seq: number, sealed: string): void {
  storage.run("UPDATE events SET sealed = ? WHERE seq = ?", sealed, seq);
}
