import { ServiceError } from "../model/errors.ts";
import { oneLine } from "./terminal.ts";

/** Something the user can mend. Its message names the cause and the next step, and quotes no secret. */
export class CommandError extends Error {}

/** Runs one of the service's own checks on what a file holds, and names the file if it fails. */
export function inFile<T>(file: string, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof ServiceError ? new CommandError(`In ${file}, ${oneLine(error.message)}`) : error;
  }
}

/** Wrangler and `fetch` keep the telling part in `cause`. */
export function describeFailure(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const message = error.message || ((error as NodeJS.ErrnoException).code ?? error.name);
  return error.cause ? `${message}: ${describeFailure(error.cause)}` : message;
}
