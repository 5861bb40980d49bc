import type { CompiledRule } from "../../model/rules/compile.ts";
import { Records, type Storage, type Tx } from "../core/index.ts";

/**
 * Each rule's `source`, by its id. It is over half of what a long list weighs, and a sign-up never reads it. So it is
 * stored apart from the configuration, which every object that wakes has to load.
 */
export class WrittenRules {
  readonly #records: Records<string>;

  constructor(storage: Storage) {
    this.#records = new Records(storage, "writtenRules");
  }

  /** Stores the sources, and gives the rules without them. */
  detach(tx: Tx, rules: readonly CompiledRule[]): CompiledRule[] {
    const removed = this.#records.entries().filter(([stored]) => !rules.some(({ id }) => id === stored));
    for (const [id] of removed) this.#records.delete(tx, id);
    return rules.map(({ source, ...rule }) => {
      if (source !== this.#records.get(rule.id)) this.#records.set(tx, rule.id, source);
      return rule as CompiledRule;
    });
  }

  /** A rule's `source` is then loaded when it is first read. */
  attach(rules: readonly CompiledRule[]): CompiledRule[] {
    const records = this.#records;
    return rules.map((rule) => ({
      ...rule,
      get source(): string {
        return records.get(rule.id) as string;
      },
    }));
  }
}
