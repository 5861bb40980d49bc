import type { AppKey, Scope } from "../../model/admin/scopes.ts";
import type { Reencryption } from "../../model/admin/storage-views.ts";
import { redeliver } from "../replays/index.ts";
import { accept } from "./accept.ts";
import { planBefore, recordBefore } from "./before.ts";
import { checkIn } from "./check-in.ts";
import {
  deleteApp,
  editHandler,
  listVersions,
  previewConfig,
  putConfig,
  readConfig,
  readVersion,
  restoreVersion,
} from "./configure.ts";
import { cancelEvent, peekEvent, prepareListing } from "./events.ts";
import { handlerKeyIds, planTest, readSecret, rotateSecret } from "./handlers.ts";
import type { Needs } from "./needs.ts";
import {
  describeNames,
  eraseUser,
  findPerson,
  findUsers,
  peekDecision,
  prepareDecisions,
  readNewAddress,
} from "./people.ts";
import { cancelReplay, listReplays, previewReplay, readReplay, startReplay } from "./replays.ts";
import { testRules } from "./rules.ts";
import { noteSource, planSource, readSourceActivity } from "./sources.ts";
import { readStats } from "./stats.ts";

type Operation = (needs: Needs, ...args: never[]) => unknown;

/** An object of an earlier release lacks such an operation, so its failure tells a Worker which release runs. */
const knows = (): true => true;

/** These work while the object has no app, or decide for themselves what to answer then. */
const WITH_OR_WITHOUT_APP = {
  accept,
  planBefore,
  planSource,
  checkIn,
  putConfig,
  previewConfig,
  handlerKeyIds,
  scopesOfKey: ({ keys }: Needs<"keys">, hash: string): Scope[] => keys.scopesOf(hash),
  /** For the health check: that the object's storage opens. */
  ping: ({ storage }: Needs<"storage">): boolean => storage.created,
  knowsPeople: knows,
  knowsRelease2Config: knows,
  knowsRelease3Config: knows,
} satisfies Record<string, Operation>;

const WITH_APP = {
  recordBefore,
  noteSource,
  readSourceActivity,

  readConfig,
  editHandler,
  listVersions,
  readVersion,
  restoreVersion,
  deleteApp,
  readSecret,
  rotateSecret,
  planTest,
  testRules,
  reencrypt: ({ reencrypter }: Needs<"reencrypter">, keyId?: string): Promise<Reencryption> => reencrypter.step(keyId),

  listKeys: ({ keys }: Needs<"keys">): AppKey[] => keys.list(),
  addKey: (
    { storage, keys }: Needs<"storage" | "keys">,
    hash: string,
    scopes: Scope[],
    name: string | null = null,
  ): AppKey => storage.write((tx) => keys.add(tx, hash, scopes, name)),
  removeKey: ({ storage, keys }: Needs<"storage" | "keys">, id: string): void =>
    storage.write((tx) => keys.remove(tx, id)),

  prepareListing,
  peekEvent,
  redeliver,
  cancelEvent,
  readStats,

  previewReplay,
  startReplay,
  /** A second name, which an object of release 1 lacks. That release would ignore what narrows the replay. */
  startNarrowReplay: startReplay,
  listReplays,
  readReplay,
  cancelReplay,

  prepareDecisions,
  peekDecision,
  readNewAddress,
  findUsers,
  describeNames,
  findPerson,
  eraseUser,
} satisfies Record<string, Operation>;

/** All that a Worker may ask of an app's object. Names and the positions of arguments never change. */
const OPERATIONS = { ...WITH_OR_WITHOUT_APP, ...WITH_APP };

export type Operations = typeof OPERATIONS;

export function runOperation(needs: Needs, name: string, args: unknown[]): unknown {
  // Workers of earlier releases tell by these words that an operation is missing.
  if (!Object.hasOwn(OPERATIONS, name)) throw new TypeError(`The operation ${name} is not a function`);
  // Throws if there is no app.
  if (Object.hasOwn(WITH_APP, name)) void needs.config.current;
  const operation: Operation = OPERATIONS[name as keyof Operations];
  return operation(needs, ...(args as never[]));
}
