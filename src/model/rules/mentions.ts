import type { CompiledRule } from "./compile.ts";
import { emailKey, toMailbox } from "./email.ts";
import { listHas } from "./sorted-list.ts";

/** The ids of the rules into which an operator has written one of these folded addresses or phone numbers. */
export function rulesNaming(rules: readonly CompiledRule[], contacts: readonly string[]): string[] {
  const names = ({ if: when, unless }: CompiledRule, contact: string): boolean =>
    listHas(when?.email ?? "", emailKey(contact, toMailbox) ?? "") ||
    listHas(unless?.email ?? "", contact) ||
    [when?.filter, unless?.filter].some((filter) => filter?.toLowerCase().includes(JSON.stringify(contact)));
  return rules.filter((rule) => contacts.some((contact) => names(rule, contact))).map(({ id }) => id);
}
