import type { EventFilter } from "../model/admin/list-filter.ts";
import type { People } from "../model/people/names.ts";
import type { Env } from "../platform/env.ts";
import { type AppList, Archive } from "./archive/index.ts";
import { Alarm, type Job, type Owner, Scheduler, Setbacks, Storage, StorageUse } from "./core/index.ts";
import { buildDelivery, deliveryJobs } from "./delivery/index.ts";
import { HeldEvents, IdempotencyRecords, Sequence, Unarchived } from "./events/index.ts";
import { goneHandlersJob, type Needs, runOperation } from "./operations/index.ts";
import {
  AddressIndex,
  decisionJobs,
  Erasures,
  erasureJobs,
  HeldDecisions,
  IndexExpiry,
  Indexer,
  LimitCounts,
  peopleOf,
} from "./people/index.ts";
import { Replays, replayJobs } from "./replays/index.ts";
import { Reencrypter, SecretExpiry } from "./secrets/index.ts";
import { ApiKeys, Configuration, History, Resealer, SourceActivity } from "./settings/index.ts";

/** What an app's object asks of the rest of the deployment. */
export interface Deployment extends AppList {
  reportQueueFailure(cause: string): Promise<void>;
}

/** One app: builds the parts of its object, and hands them the object's calls and alarms. Building reads no storage. */
export class App {
  /** Every module that stores something in the object. */
  readonly owners: Owner[] = [];
  readonly #parts: Needs;
  readonly #scheduler: Scheduler;

  /** `alarmAt` is the time that the alarm had when the object woke. */
  constructor(ctx: DurableObjectState, env: Env, alarmAt: number | null, deployment: Deployment) {
    const { owners } = this;
    const own = <T extends Owner>(owner: T): T => {
      owners.push(owner);
      return owner;
    };

    // core
    const lanes = [
      { name: "deliveries", jobs: (): Job[] => (config.find() ? jobsInObject() : []) },
      { name: "archive", jobs: (): Job[] => [...(config.find() ? jobsInD1() : []), ...archive.deletedAppJobs()] },
    ];
    const storage = own(
      new Storage(ctx.storage, {
        alarmTimeFor: (time, job) => scheduler.alarmTimeFor(time, job),
        ringBy: (time) => scheduler.ringBy(time),
      }),
    );
    const setbacks = own(new Setbacks(storage));
    const scheduler: Scheduler = new Scheduler(
      new Alarm(ctx.storage, alarmAt),
      setbacks,
      lanes,
      () => config.loadedId ?? ctx.id.name ?? ctx.id.toString(),
    );
    const use = own(new StorageUse(storage, env));

    // settings
    const history = own(new History(storage, use));
    const config: Configuration = own(new Configuration(storage, history));
    const keys = own(new ApiKeys(storage));
    const resealer = own(new Resealer({ env, storage, config, history }));
    const sourceActivity = own(new SourceActivity(storage));

    // events
    const sequence = own(new Sequence(storage));
    const held = own(new HeldEvents(storage));
    const unarchived = own(new Unarchived(storage, held));
    const idempotency = own(new IdempotencyRecords(storage, use));

    // delivery, which must know the running replays
    const replays = own(new Replays(storage, setbacks));
    const foundation = { env, storage, use, config, sequence, held, unarchived, replays };
    const delivery = { ...foundation, ...buildDelivery(foundation, deployment.reportQueueFailure) };
    const { schedule, states, cancellations, counts, alerts, backlog } = delivery;
    owners.push(schedule, states, cancellations, counts, alerts);

    // archive, which shows each batch to the indexer
    const index = own(new AddressIndex(storage, use));
    const erasures = own(new Erasures(storage));
    const indexer = own(new Indexer({ storage, index, erasures, unarchived }));
    const { beforeWrite } = indexer;
    const archive: Archive = new Archive({
      env,
      storage,
      config,
      sequence,
      held,
      unarchived,
      states,
      alerts,
      scheduler,
      appList: deployment,
      beforeWrite,
    });
    owners.push(archive.placement, archive.deletedApps);

    // the features
    const decisions = own(new HeldDecisions(storage, use, config));
    const limits = own(new LimitCounts(storage));
    const indexExpiry = own(new IndexExpiry({ storage, use, config, index, archive }));
    const secretExpiry = own(new SecretExpiry({ storage, config, held, backlog, archive }));
    const reencrypter = own(new Reencrypter({ env, storage, config, resealer, held, archive }));
    storage.addTablesOf(owners);

    const parts = {
      ...delivery,
      ...{ setbacks, history, keys, resealer, sourceActivity, idempotency, archive, appList: deployment },
      ...{ index, decisions, erasures, limits, secretExpiry, reencrypter },
      peopleOf: (filter: EventFilter): People | undefined => peopleOf(index, filter),
    };

    // Within a lane, the order of the jobs is the order of their steps.
    const jobsInObject = (): Job[] => [
      ...deliveryJobs(delivery),
      goneHandlersJob(parts),
      ...secretExpiry.jobsInObject(),
      { name: "old idempotency keys", startedBy: "cron", step: () => storage.write((tx) => idempotency.forgetOld(tx)) },
      { name: "erased addresses", startedBy: "cron", step: () => storage.write((tx) => erasures.expireAddresses(tx)) },
      limits.expiryJob(config.current.rules),
      { name: "clear URLs", startedBy: "cron", step: () => resealer.sealClearUrls() },
    ];
    const jobsInD1 = (): Job[] => [
      ...archive.jobs(),
      ...secretExpiry.jobsInArchive(),
      ...decisionJobs(parts),
      ...erasureJobs({ ...parts, indexer, owners }),
      indexExpiry.job(),
      ...replayJobs(parts),
    ];

    this.#parts = parts;
    this.#scheduler = scheduler;
  }

  get storage(): Storage {
    return this.#parts.storage;
  }

  call(name: string, args: unknown[]): unknown {
    return runOperation(this.#parts, name, args);
  }

  alarm(): Promise<void> {
    return this.#scheduler.run("alarm");
  }

  /** The cron's visit. It stands in for an alarm that was lost, starts the purges, and tries again whatever has failed. */
  sweep(): Promise<void> {
    return this.#scheduler.run("cron");
  }
}
