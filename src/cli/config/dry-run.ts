/** Asks the service what it would make of a push. */
import type { AppDocument } from "../../config/app-config.ts";
import { checkConfig } from "../../config/checks.ts";
import { checkMistakes } from "../../config/mistakes.ts";
import type { AppInput } from "../../config/schema.ts";
import { invalid } from "../../model/errors.ts";
import { compileRules } from "../../model/rules/compile.ts";
import { inFile } from "../errors.ts";
import { Refusal, type ServiceApi } from "../service-api.ts";
import { print, warn } from "../terminal.ts";

/** The request of a push, and what it was made from. */
export interface Write {
  file: string;
  path: string;
  query: string;
  headers: Record<string, string>;
  document: object;
  current: AppDocument;
  wanted: AppInput;
}

interface Preview {
  would_change: boolean;
  warnings?: string[];
}

/** Why the service gave no judgement, or `undefined` if the error is its judgement. */
function whyUnjudged(error: unknown): string | undefined {
  if (!(error instanceof Refusal)) return undefined;
  if (error.reason === "RouteNotFound") return "it is older than this command";
  // With a field, the key may manage the app, but not change that setting.
  if (error.reason === "AccessDenied" && !error.field) return "that needs a key with the scope manage";
  return undefined;
}

/** The service's checks that need nothing but the two documents. Gives their warnings. */
function checkOffline({ current, wanted }: Write): string[] {
  const next = { ...current, ...wanted };
  const prefixOf = (index: number): string => `handlers[${index}].`;
  checkConfig(next, wanted.handlers, current, true, prefixOf);
  compileRules(next, next.rules ?? []);
  const { problems, warnings } = checkMistakes(next, current, false, prefixOf);
  if (problems.length > 0) throw invalid("InvalidConfig", problems);
  return warnings;
}

export async function dryRun(api: ServiceApi, write: Write): Promise<void> {
  const { file, path, query, headers, document } = write;
  try {
    const preview = await api.call<Preview>("POST", `${path}/preview${query}`, document, headers);
    for (const warning of preview.warnings ?? []) warn(warning);
    const effect = preview.would_change ? "would accept this push" : "already has this configuration";
    print(`Dry run: the service ${effect}. Nothing was changed.`);
  } catch (error) {
    const cause = whyUnjudged(error);
    if (!cause) throw error;
    for (const warning of inFile(file, () => checkOffline(write))) warn(warning);
    warn(
      `The service did not judge this push, because ${cause}. Only the file was checked, so the push may still be ` +
        "refused, for example for open deliveries or a missing database.",
    );
    print("Dry run: nothing was changed.");
  }
}
