/** The app's events in D1: placement, writes, reads, retention and repair. Other parts import only from this file. */

export { Archive } from "./archive.ts";
export { ArchiveSession } from "./archive-session.ts";
export { NoRoomError } from "./moves.ts";
export type { SealedFrom } from "./placement.ts";
export type { AppList } from "./session.ts";
