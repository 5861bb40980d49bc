/**
 * Filters and paths that cannot match. A new one is refused. One that is already stored has to keep loading, so it is
 * a warning in the answer to each write, and in the stats.
 */
import type { Problem } from "../model/errors.ts";
import { type Declaring, nameOf, ownType } from "../model/events/catalog.ts";
import { findMistake } from "../model/events/filter-mistakes.ts";
import type { Filter } from "../model/events/filter-schema.ts";
import { notationProblem } from "../model/events/paths.ts";
import { canonicalJson } from "../model/json/json.ts";
import { laterFilterProblem } from "./later-release.ts";

interface Filtered {
  id: string;
  events: readonly string[];
  filter: Filter | null;
}

type Checked = Declaring & { handlers: readonly Filtered[] };

interface Finding extends Problem {
  warning: string;
  /** Whether it is refused, unless it is restored from the history. */
  isRefused: boolean;
}

function filterFinding(app: Declaring, handler: Filtered, at: string, stored?: Filtered): Finding | undefined {
  const mistake = handler.filter && findMistake(app, handler, handler.filter);
  if (!mistake) return undefined;
  const { message, certain } = mistake;
  const isNew = canonicalJson(handler.filter) !== canonicalJson(stored?.filter);
  const warning = `The filter of the handler "${handler.id}" ${certain ? "cannot" : "may not"} match as it is meant to: ${message.replace(/[^?]$/, "$&.")} The handler is not called for events that its filter passes over.`;
  return { path: `${at}filter`, message, warning, isRefused: certain && isNew };
}

export function filterWarnings(app: Declaring, handler: Filtered): string[] {
  const problem = laterFilterProblem(handler.filter);
  if (problem) return [`Calls with a type of the handler "${handler.id}" fail. Its filter ${problem}.`];
  const finding = filterFinding(app, handler, "");
  return finding ? [finding.warning] : [];
}

function pathFindings({ event_types }: Declaring, stored?: Declaring): Finding[] {
  const storedTypes = new Map(stored?.event_types.map((entry) => [nameOf(entry), ownType(entry)]));
  return event_types.flatMap((entry, index) =>
    (["secret_fields", "mutable"] as const).flatMap((field) => {
      const { name, [field]: paths } = ownType(entry);
      return (paths ?? []).flatMap((path, position) => {
        const message = notationProblem(path);
        if (!message) return [];
        const earlier =
          field === "secret_fields"
            ? " That field is encrypted now, but not in events that release 0.2.0 accepted."
            : "";
        return {
          path: `event_types[${index}].${field}[${position}]`,
          message,
          warning: `In ${field} of ${name}, ${message}.${earlier}`,
          isRefused: !storedTypes.get(name)?.[field]?.includes(path),
        };
      });
    }),
  );
}

export function pathWarnings(app: Declaring): string[] {
  return pathFindings(app).map(({ warning }) => warning);
}

/** For a write. `isRestore` is for a version from the history, which an earlier release may have accepted. */
export function checkMistakes(
  next: Checked,
  stored: Checked | undefined,
  isRestore: boolean,
  prefixOf: (index: number) => string,
): { problems: Problem[]; warnings: string[] } {
  const storedHandlers = new Map(stored?.handlers.map((handler) => [handler.id, handler]));
  const findings = [
    ...pathFindings(next, stored),
    ...next.handlers.flatMap(
      (handler, index) => filterFinding(next, handler, prefixOf(index), storedHandlers.get(handler.id)) ?? [],
    ),
  ];
  const refused = isRestore ? [] : findings.filter(({ isRefused }) => isRefused);
  return {
    problems: refused.map(({ path, message }) => ({ path, message })),
    warnings: findings.map(({ warning }) => warning),
  };
}
