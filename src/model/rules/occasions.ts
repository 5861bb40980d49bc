/** Which blocking types the entries of a rule's `on` stand for. */
import { BUILT_INS, type Declaring, findType } from "../events/catalog.ts";
import { OCCASIONS, type Occasion } from "../events/declaration.ts";

export function isOccasion(name: string): name is Occasion {
  return (OCCASIONS as readonly string[]).includes(name);
}

/** By the name alone, so that an app's own declaration of a built-in type does not take it out of the rules. */
export function occasionOf(type: string): Occasion | undefined {
  return BUILT_INS.get(type)?.occasion;
}

/** The names of the blocking types that `on` covers. */
export function typesCovered(app: Declaring, on: readonly string[]): string[] {
  const ofOccasions = [...BUILT_INS.values()].filter(({ occasion }) => occasion && on.includes(occasion));
  const names = new Set([...ofOccasions.map(({ name }) => name), ...on]);
  return [...names].filter((name) => findType(app, name)?.blocking);
}
