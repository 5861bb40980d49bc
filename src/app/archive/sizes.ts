import type { Settings } from "../../config/app-config.ts";
import type { Env } from "../../platform/env.ts";
import { databaseLimit } from "../../store/capacity.ts";
import type { Tx } from "../core/index.ts";
import type { Alerts } from "../delivery/index.ts";
import type { Unarchived } from "../events/index.ts";
import type { Configuration } from "../settings/index.ts";
import type { Placement } from "./placement.ts";

/** Of the limit. A smaller change is kept only in memory, so that a write to D1 costs no row in the object. */
const STORED_STEP = 0.001;

/** The databases that an app may write to, in the order in which it takes them. */
export function writableDatabases({ database, spare_databases }: Settings): string[] {
  return [...new Set([database, ...spare_databases])];
}

interface Needs {
  env: Env;
  config: Pick<Configuration, "current">;
  placement: Placement;
  unarchived: Pick<Unarchived, "checkWaiting">;
  alerts: Pick<Alerts, "checkUse">;
}

/** How large an app's databases are, as D1 says with each answer, and which of them have failed. */
export class DatabaseSizes {
  readonly #needs: Needs;
  readonly #latest = new Map<string, number>();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  get limit(): number {
    return databaseLimit(this.#needs.env);
  }

  /** A database that has not been looked at counts as empty. */
  of(database: string): number {
    return this.#latest.get(database) ?? this.#needs.placement.stored.bytes[database] ?? 0;
  }

  /** Records the size that a database has answered with. `step` is the least change that is stored. */
  record(tx: Tx, { name, bytes }: { name: string; bytes: number | undefined }, step = STORED_STEP * this.limit): void {
    if (bytes === undefined) return;
    this.#latest.set(name, bytes);
    this.#needs.placement.edit(tx, (placement) => {
      const stored = placement.bytes[name];
      if (stored === undefined || Math.abs(bytes - stored) >= step) placement.bytes[name] = bytes;
    });
    this.checkUse(tx);
  }

  /** Alerts if the databases that work are filling up. */
  checkUse(tx: Tx): void {
    const { config, placement, alerts } = this.#needs;
    const usable = writableDatabases(config.current.settings).filter((name) => !placement.isDown(name));
    const used = usable.reduce((total, name) => total + this.of(name), 0);
    if (usable.length > 0) alerts.checkUse(tx, { what: "database_bytes", used, limit: usable.length * this.limit });
  }

  markDown(tx: Tx, database: string): void {
    const { placement } = this.#needs;
    if (!placement.isDown(database)) placement.edit(tx, ({ down }) => down.push(database));
  }

  markUp(tx: Tx, database: string): void {
    const { placement, unarchived } = this.#needs;
    if (!placement.isDown(database)) return;
    placement.edit(tx, (stored) => {
      stored.down = stored.down.filter((other) => other !== database);
    });
    // The attempts of its events were passed over while it was down.
    unarchived.checkWaiting(tx);
  }
}
