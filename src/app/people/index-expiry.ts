import { DAY_MS } from "../../model/limits.ts";
import type { Link } from "../../model/people/mentions.ts";
import type { Archive, ArchiveSession } from "../archive/index.ts";
import {
  type Job,
  type Owner,
  type Ownership,
  Records,
  type StepResult,
  type Storage,
  type StorageUse,
} from "../core/index.ts";
import type { Configuration } from "../settings/index.ts";
import { type AddressIndex, bytesOfLink, namesIn } from "./address-index.ts";

const STEP_LINKS = 200;
const START: Link = ["", ""];

interface Needs {
  storage: Storage;
  use: StorageUse;
  config: Pick<Configuration, "keptSince">;
  index: AddressIndex;
  archive: Pick<Archive, "step">;
}

/** Drops from the address index the people whose events have all been purged, and measures what is left. */
export class IndexExpiry implements Owner {
  readonly owns: Ownership = { kinds: ["indexExpiry"], personalData: "none" };
  readonly #needs: Needs;
  readonly #records: Records<number>;
  /** In memory only, because a position is a user's id. A pass that is cut off starts again at the next run of the cron. */
  readonly #pass: () => { position: Link; bytes: number };

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#records = new Records(needs.storage, "indexExpiry");
    this.#pass = needs.storage.memory(() => ({ position: START, bytes: 0 }));
  }

  job(): Job {
    return {
      name: "addresses",
      startedBy: "cron",
      step: () => this.#needs.archive.step((session) => this.#step(session)),
    };
  }

  async #step(session: ArchiveSession): Promise<StepResult> {
    const { storage, use, config, index } = this.#needs;
    const { position, bytes } = this.#pass();
    // An index that takes more than one step is gone through once a day.
    if (position === START && Date.now() - (this.#records.get("finished") ?? 0) < DAY_MS) return "done";

    const links = index.rowsAfter(position, STEP_LINKS);
    const { keptSince } = config;
    const old = links.filter(({ seenAt }) => seenAt < keptSince);
    // An event on its way to D1 may count on one of these links.
    if (old.length > 0 && (await session.writeStep()) === "more") return "more";
    const seen = await session.lastSeen([...new Set(old.flatMap((link) => [link.owner, ...namesIn(link)]))]);

    const last = links[STEP_LINKS - 1];
    const next = storage.write((tx) => {
      let total = links.reduce((sum, link) => sum + bytesOfLink(link), bytes);
      for (const link of old) {
        const seenAt = Math.max(...[link.owner, ...namesIn(link)].map((name) => seen.get(name) ?? 0));
        if (seenAt > link.seenAt) index.renew(tx, { ...link, seenAt });
        if (seenAt > 0) continue;
        index.drop(tx, link);
        total -= bytesOfLink(link);
      }
      if (last) return { position: [last.owner, last.name], bytes: total };
      // This is how the links that earlier releases stored come to be counted.
      use.correct(tx, "address_index_bytes", total);
      if (position !== START) this.#records.set(tx, "finished", tx.now);
      return { position: START, bytes: 0 };
    });
    Object.assign(this.#pass(), next);
    return last ? "more" : "done";
  }
}
