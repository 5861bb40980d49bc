import type { EventFilter } from "../../model/admin/list-filter.ts";
import type { People } from "../../model/people/names.ts";
import type { AppList, Archive } from "../archive/index.ts";
import type { Setbacks } from "../core/index.ts";
import type { DeliveryParts } from "../delivery/index.ts";
import type { IdempotencyRecords } from "../events/index.ts";
import type { AddressIndex, Erasures, HeldDecisions, LimitCounts } from "../people/index.ts";
import type { Replays } from "../replays/index.ts";
import type { Reencrypter, SecretExpiry } from "../secrets/index.ts";
import type { ApiKeys, History, Resealer, SourceActivity } from "../settings/index.ts";

/** The parts that `app.ts` builds, as the operations see them. */
interface Parts extends DeliveryParts {
  setbacks: Setbacks;
  history: History;
  keys: ApiKeys;
  resealer: Resealer;
  sourceActivity: SourceActivity;
  idempotency: IdempotencyRecords;
  archive: Archive;
  appList: AppList;
  index: AddressIndex;
  decisions: HeldDecisions;
  erasures: Erasures;
  limits: LimitCounts;
  replays: Replays;
  secretExpiry: SecretExpiry;
  reencrypter: Reencrypter;
  peopleOf(filter: EventFilter): People | undefined;
}

/** An operation's first parameter names the parts that it uses, as in `Needs<"config" | "keys">`. */
export type Needs<Name extends keyof Parts = keyof Parts> = Pick<Parts, Name>;
