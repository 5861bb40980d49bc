import { MAX_QUOTED_KEY_LENGTH } from "./limits.ts";

const STATUS_NAMES = {
  400: "BadRequest",
  401: "Unauthorized",
  403: "Forbidden",
  404: "NotFound",
  409: "Conflict",
  412: "PreconditionFailed",
  413: "PayloadTooLarge",
  502: "BadGateway",
  503: "ServiceUnavailable",
  504: "GatewayTimeout",
} as const;

export type ErrorStatus = keyof typeof STATUS_NAMES;

/** Every `error.reason`, with its status. A released reason is never renamed. */
export const REASONS = {
  InvalidInput: 400,
  InvalidJson: 400,
  InvalidEncoding: 400,
  InvalidConfig: 400,
  UnknownEventType: 400,
  NestingTooDeep: 400,
  InvalidToken: 401,
  AccessDenied: 403,
  WebHookDisallowed: 403,
  RouteNotFound: 404,
  AppNotFound: 404,
  HandlerNotFound: 404,
  EventNotFound: 404,
  VersionNotFound: 404,
  ReplayNotFound: 404,
  KeyNotFound: 404,
  DecisionNotFound: 404,
  IdempotencyKeyReused: 409,
  OpenDeliveries: 409,
  NoRecipients: 409,
  SecretsExpired: 409,
  EventErased: 409,
  EncryptionKeyMismatch: 409,
  VersionMismatch: 412,
  BodyTooLarge: 413,
  EventTooLarge: 413,
  TooManyEvents: 413,
  ConfigTooLarge: 413,
  WebHookFailed: 502,
  BacklogFull: 503,
  EncryptionUnavailable: 503,
  Unhealthy: 503,
  TemporarilyUnavailable: 503,
  WebHookTimeout: 504,
} as const satisfies Record<string, ErrorStatus>;

export type Reason = keyof typeof REASONS;

/** The `error` of a failed call. A denial in the `skygear` error format has `code` in place of `reason`. */
export interface ErrorBody {
  name: string;
  reason?: string;
  code?: number;
  message: string;
  info?: Record<string, unknown>;
}

export interface Failure {
  ok: false;
  status: number;
  error: ErrorBody;
}

/** An error meant for the caller. Its message never quotes a value that could be secret. */
export class ServiceError extends Error {
  readonly reason: Reason;
  readonly info: Record<string, unknown> | undefined;

  constructor(reason: Reason, message: string, info?: Record<string, unknown>) {
    super(message);
    this.reason = reason;
    this.info = info;
  }

  get status(): ErrorStatus {
    return REASONS[this.reason];
  }

  toFailure(): Failure {
    const { status, reason, message, info } = this;
    return { ok: false, status, error: { name: STATUS_NAMES[status], reason, message, ...(info && { info }) } };
  }
}

export interface Problem {
  path: string;
  message: string;
}

const MAX_REPORTED_PROBLEMS = 10;

/** One error for the mistakes in an input: the message names each field, and `info.problems` lists them. */
export function invalid(reason: Reason, found: Problem[]): ServiceError {
  const problems = found.slice(0, MAX_REPORTED_PROBLEMS);
  const message = problems.map(({ path, message }) => `${path || "body"}: ${message}`).join("; ");
  return new ServiceError(reason, message, { field: problems[0]?.path, problems });
}

export function formatPath(path: readonly PropertyKey[]): string {
  const parts = path.map((part) =>
    typeof part === "number" ? `[${part}]` : `.${String(part).slice(0, MAX_QUOTED_KEY_LENGTH)}`,
  );
  return parts.join("").replace(/^\./, "");
}
