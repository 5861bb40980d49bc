const KIB = 1024;

export const MAX_EVENT_BYTES = 256 * KIB;
export const MAX_ANSWER_BYTES = 256 * KIB;
export const MAX_CALL_BYTES = KIB * KIB;
export const MAX_CALL_EVENTS = 100;
export const MAX_JSON_DEPTH = 64;
export const MAX_HANDLERS = 200;
/** With its sealed secrets, so that a configuration fits in one 2 MB row. */
export const MAX_CONFIG_BYTES = 1536 * KIB;
/** Leaves room for the largest configuration when it is sent with indentation. */
export const MAX_CONFIG_BODY_BYTES = 4 * KIB * KIB;
export const MAX_OPEN_DELIVERIES = 1_000_000;
/** Cloudflare's limit for one Durable Object, and how much of that each use of an app's object may take. */
export const MAX_OBJECT_BYTES = 10e9;
export const MAX_BACKLOG_BYTES = 5e9;
export const MAX_IDEMPOTENCY_BYTES = 4e9;
export const MAX_ADDRESS_INDEX_BYTES = 4e9;
export const MAX_HISTORY_BYTES = 500e6;
export const MAX_HELD_DECISION_BYTES = 50e6;
export const MAX_PAGE_BYTES = 4 * KIB * KIB;
export const MAX_KEPT_RESPONSE_BYTES = 2 * KIB;
/** How much of a key an error message repeats. */
export const MAX_QUOTED_KEY_LENGTH = 80;
/** The year 5138 in seconds, and 1973 in milliseconds. */
export const MAX_TIMESTAMP_SECONDS = 1e11;
export const MAX_BEFORE_TIMEOUT_SECONDS = 10;
/** Cloudflare queues any further request of an invocation out of sight, where it would use up its timeout. */
export const REQUESTS_PER_INVOCATION = 6;

export const ID_PATTERN = /^[a-z0-9][a-z0-9_-]{0,62}$/;
export const MINUTE_MS = 60_000;
export const HOUR_MS = 3_600_000;
export const DAY_MS = 86_400_000;
/** As a time: later than every other. */
export const NEVER = Number.POSITIVE_INFINITY;
