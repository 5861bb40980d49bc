/** The admin API of a running service. */
import type { ErrorBody } from "../model/errors.ts";
import { isJsonObject, parseJson, stringifyJson } from "../model/json/json.ts";
import { maskUrl } from "../model/values/url-secrets.ts";
import { CommandError, describeFailure } from "./errors.ts";
import { serviceAddress } from "./service-address.ts";
import { oneLine } from "./terminal.ts";

const TIMEOUT_MS = 60_000;

const ADVICE: Record<string, string> = {
  InvalidToken: "Set AUTHHOOKS_TOKEN to this service's ADMIN_TOKEN, or to a key of the app.",
  AccessDenied: "Set AUTHHOOKS_TOKEN to a token that may do this.",
  AppNotFound: "Check the app's id and AUTHHOOKS_URL.",
  RouteNotFound: "Check the path in AUTHHOOKS_URL. Or the service may be older than this command: deploy it first.",
  VersionMismatch: "Nothing was changed. Run the command again to see the new differences.",
};

/** The service's own error answer. */
export class Refusal extends CommandError {
  readonly status: number;
  readonly reason: string;
  /** The part of the request that was refused, if the service names one. */
  readonly field: unknown;

  constructor(status: number, { reason = "", message, info }: ErrorBody) {
    const said = oneLine(`The service answered ${status} ${reason}: ${message}`);
    const advice = said.includes("?force=true") ? "With this command, that is --force." : ADVICE[reason];
    super(typeof advice === "string" ? `${said}\n${advice}` : said);
    this.status = status;
    this.reason = reason;
    this.field = info?.field;
  }
}

export function isRefusal(error: unknown, reason: string): boolean {
  return error instanceof Refusal && error.reason === reason;
}

function parseAnswer(text: string): unknown {
  try {
    return parseJson(text);
  } catch {
    return undefined;
  }
}

export class ServiceApi {
  readonly address: string;
  /** Without what may be a credential in its path. */
  readonly shownAddress: string;
  readonly #token: string;

  constructor(address = process.env.AUTHHOOKS_URL, token = process.env.AUTHHOOKS_TOKEN) {
    this.address = serviceAddress(address);
    this.shownAddress = maskUrl(this.address);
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
    if (status === 204) return undefined as Answer;
    const answer = parseAnswer(text);
    if (isJsonObject(answer) && status < 300) return answer as Answer;
    if (isJsonObject(answer) && isJsonObject(answer.error))
      throw new Refusal(status, answer.error as unknown as ErrorBody);
    const what =
      status >= 300 && status < 400 ? "a redirect, which is not followed" : "something else than the API's JSON";
    throw new CommandError(
      `${this.shownAddress} answered ${method} ${path} with status ${status} and ${what}. ` +
        "Check AUTHHOOKS_URL, and that no proxy or sign-in page stands in front of /v1.",
    );
  }

  async #send(path: string, init: RequestInit): Promise<{ status: number; text: string }> {
    try {
      const response = await fetch(this.address + path, {
        ...init,
        redirect: "manual",
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      return { status: response.status, text: await response.text() };
    } catch (error) {
      const cause = describeFailure((error as Error).cause ?? error);
      throw new CommandError(
        `No answer from ${this.shownAddress}: ${cause}. Check AUTHHOOKS_URL, and that the service is up.`,
      );
    }
  }
}
