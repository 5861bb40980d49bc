/** The admin API of a running service. */
import type { ErrorBody } from "../model/errors.ts";
import { isJsonObject, parsePlainJson, stringifyJson } from "../model/json/json.ts";
import { CommandError, describeFailure } from "./errors.ts";

const TIMEOUT_MS = 60_000;

const ADVICE: Record<string, string> = {
  InvalidToken: "Set AUTHHOOKS_TOKEN to this service's ADMIN_TOKEN, or to a key of the app.",
  AccessDenied: "Set AUTHHOOKS_TOKEN to a token that may do this.",
  AppNotFound: "Check the app's id and AUTHHOOKS_URL.",
  RouteNotFound: "The service may be older than this command: deploy it first.",
  OpenDeliveries: "With this command, that is --force.",
  VersionMismatch: "Nothing was changed. Run the command again to see the new differences.",
};

/** The service's own error answer. */
export class Refusal extends CommandError {
  readonly status: number;
  readonly reason: string;

  constructor(status: number, { reason = "", message }: ErrorBody) {
    super(`The service answered ${status} ${reason}: ${message}${ADVICE[reason] ? `\n${ADVICE[reason]}` : ""}`);
    this.status = status;
    this.reason = reason;
  }
}

export function isRefusal(error: unknown, reason: string): boolean {
  return error instanceof Refusal && error.reason === reason;
}

function parseAnswer(text: string): unknown {
  try {
    return parsePlainJson(text);
  } catch {
    return undefined;
  }
}

export class ServiceApi {
  readonly origin: string;
  readonly #token: string;

  constructor(address = process.env.AUTHHOOKS_URL, token = process.env.AUTHHOOKS_TOKEN) {
    const example = "such as https://authhooks.example.workers.dev";
    if (!address?.trim()) throw new CommandError(`Set AUTHHOOKS_URL to the service's address, ${example}.`);
    if (!/^\s*https?:\/\//i.test(address) || !URL.canParse(address)) {
      throw new CommandError(`The service's address (AUTHHOOKS_URL) must be a full URL, ${example}.`);
    }
    this.origin = new URL(address).origin;
    this.#token = token?.trim().replace(/^Bearer +/i, "") ?? "";
    if (!this.#token) throw new CommandError("Set AUTHHOOKS_TOKEN to the service's ADMIN_TOKEN, or to an app's key.");
    // Left to `fetch`, this would be an error that quotes the token.
    if (/[^ -~]/.test(this.#token)) {
      throw new CommandError("AUTHHOOKS_TOKEN has a line break or a character outside ASCII in it. Copy it again.");
    }
  }

  async call<Answer>(method: string, path: string, body?: object, headers?: Record<string, string>): Promise<Answer> {
    const { status, text } = await this.#send(path, {
      method,
      headers: { ...headers, authorization: `Bearer ${this.#token}`, "content-type": "application/json" },
      body: body && stringifyJson(body),
    });
    const answer = parseAnswer(text);
    if (isJsonObject(answer) && status < 300) return answer as Answer;
    if (isJsonObject(answer) && isJsonObject(answer.error))
      throw new Refusal(status, answer.error as unknown as ErrorBody);
    const what =
      status >= 300 && status < 400 ? "a redirect, which is not followed" : "something else than the API's JSON";
    throw new CommandError(
      `${this.origin} answered ${method} ${path} with status ${status} and ${what}. ` +
        "Check AUTHHOOKS_URL, and that no proxy or sign-in page stands in front of /v1.",
    );
  }

  async #send(path: string, init: RequestInit): Promise<{ status: number; text: string }> {
    try {
      const response = await fetch(this.origin + path, {
        ...init,
        redirect: "manual",
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      return { status: response.status, text: await response.text() };
    } catch (error) {
      const cause = describeFailure((error as Error).cause ?? error);
      throw new CommandError(
        `No answer from ${this.origin}: ${cause}. Check AUTHHOOKS_URL, and that the service is up.`,
      );
    }
  }
}
