/** Liquid as messages use it: no files, bounded work, escaped values, and the same text at every attempt. */
import {
  CaptureTag,
  Context,
  type Emitter,
  type FilterImplOptions,
  filters,
  Liquid,
  LiquidError,
  type Template as Parsed,
  toValue,
  toValueSync,
} from "liquidjs";
import { type JsonObject, stringifyJson } from "../model/json/json.ts";

/** Tags, values, filters and rounds of a loop. A Worker's clock stands still while code runs, so time is bounded by counting. */
const MAX_STEPS = 10_000;
/** Characters and list items that a template may create, its output included. */
const MAX_ALLOCATED = 2_000_000;
/** Characters and list items in the values that a template reads. One comparison or filter may go through all of them. */
const MAX_READ = 5_000_000;
export const MAX_OUTPUT_LENGTH = 200_000;
const MAX_CACHED_TEMPLATES = 100;

const FILE_TAGS = ["include", "render", "layout", "block"];
/** `sample` is random, and those in `_exp` would run a value as an expression. */
const REMOVED_FILTER = /^sample$|_exp$/;
const DATE_FILTER = /^date(?:$|_to_)/;
const ALLOCATION_ERROR = "memory alloc limit exceeded";

export interface Scope {
  type: string;
  payload: JsonObject;
  context: JsonObject;
  product: string;
}

/** Its message holds nothing of the event, so that it can be logged and stored. */
export class TemplateError extends Error {}

type FilterFunction = Extract<FilterImplOptions, CallableFunction>;

function asText(given: unknown): string {
  const value: unknown = toValue(given);
  if (Array.isArray(value)) return value.map(asText).join("");
  return typeof value === "object" && value !== null ? stringifyJson(value) : String(value ?? "");
}

/** Counts the work of one rendering. */
class BoundedContext extends Context {
  #steps = 0;
  #read = 0;

  countStep(): void {
    if (++this.#steps > MAX_STEPS) throw new TemplateError(`takes over ${MAX_STEPS} steps`);
  }

  /** A list may hold another many times over, so its size is counted as it is walked. */
  countRead(value: unknown): void {
    this.#read += typeof value === "string" ? value.length + 1 : 1;
    if (this.#read > MAX_READ) throw new TemplateError(`reads over ${MAX_READ} characters or list items`);
    if (typeof value !== "object" || value === null) return;
    for (const member of Array.isArray(value) ? value : Object.values(value)) this.countRead(member);
  }

  override _get(path: Parameters<Context["_get"]>[0]): unknown {
    const value = super._get(path);
    this.countRead(value);
    return value;
  }
}

function counted(filter: FilterFunction): FilterFunction {
  return function (value: unknown, ...rest: unknown[]): unknown {
    const context = this.context as BoundedContext;
    context.countStep();
    context.countRead(value);
    return filter.call(this, value, ...rest);
  };
}

/** To split at spaces, the library takes quadratic time over a long run of them, which a user's name can hold. */
const split: FilterFunction = function (value: unknown, separator: unknown): unknown {
  const text = separator === " " ? asText(value).replace(/[ \t-\r]+/g, " ") : value;
  return (filters.split as FilterFunction).call(this, text, separator);
};

function boundedEmitter(context: Context): Emitter {
  return {
    buffer: "",
    write(value: unknown): void {
      const text = asText(value);
      context.memoryLimit.use(text.length);
      this.buffer += text;
      if (this.buffer.length > MAX_OUTPUT_LENGTH)
        throw new TemplateError(`writes over ${MAX_OUTPUT_LENGTH} characters`);
    },
  };
}

/** The library's own tag collects its text without a bound. */
class BoundedCapture extends CaptureTag {
  override *render(context: Context): Generator<unknown, void, string> {
    const text = yield this.liquid.renderer.renderTemplates(this.templates, context, boundedEmitter(context));
    Object.assign(context.bottom(), { [this.variable]: text });
  }
}

/** "now" is the time of the event, so that a retry has the same body. */
function atEventTime(filter: FilterFunction): FilterFunction {
  return function (value: unknown, ...rest: unknown[]): unknown {
    const { timestamp } = (this.context.environments as Scope).context;
    return filter.call(this, value === "now" || value === "today" ? timestamp : value, ...rest);
  };
}

function toTemplateError(error: unknown): TemplateError {
  const cause = error instanceof LiquidError ? (error.originalError ?? error) : error;
  if (cause instanceof TemplateError) return cause;
  if (String(cause).includes(ALLOCATION_ERROR)) return new TemplateError("needs too much memory");
  // The library's own message may quote a value.
  const line = error instanceof LiquidError ? ` in line ${error.token.getPosition()[0]}` : "";
  return new TemplateError(`has a filter or tag${line} that cannot take this event's value`);
}

/** Liquid for one kind of place in a message, such as HTML. */
export class Dialect {
  readonly #liquid: Liquid;
  readonly #parsed = new Map<string, Parsed[]>();

  /** What one of `safeFilters` gives is not escaped again, if that filter comes last. */
  constructor(escapeValue: (text: string) => string, safeFilters: Record<string, (text: string) => string> = {}) {
    this.#liquid = new Liquid({
      outputEscape: (value: unknown) => escapeValue(asText(value)),
      strictFilters: true,
      ownPropertyOnly: true,
      templates: {},
      memoryLimit: MAX_ALLOCATED,
      timezoneOffset: 0,
      locale: "en-US",
    });
    const liquid = this.#liquid;
    for (const name of FILE_TAGS) delete liquid.tags[name];
    liquid.registerTag("capture", BoundedCapture);
    for (const [name, filter] of Object.entries({ ...filters, split })) {
      if (REMOVED_FILTER.test(name)) delete liquid.filters[name];
      // Only `raw`, which does no work, is not a plain function.
      else if (typeof filter === "function")
        liquid.registerFilter(name, counted(DATE_FILTER.test(name) ? atEventTime(filter) : filter));
    }
    for (const [name, convert] of Object.entries(safeFilters)) {
      const handler: FilterFunction = function (value: unknown): string {
        const text = convert(asText(value));
        this.context.memoryLimit.use(text.length);
        return text;
      };
      liquid.registerFilter(name, { raw: true, handler: counted(handler) });
    }
  }

  #parse(source: string): Parsed[] {
    const parsed = this.#parsed.get(source) ?? this.#liquid.parse(source);
    if (this.#parsed.size >= MAX_CACHED_TEMPLATES) this.#parsed.clear();
    this.#parsed.set(source, parsed);
    return parsed;
  }

  /** Why the source is no template, if it is none. */
  problem(source: string): string | undefined {
    try {
      this.#parse(source);
      return undefined;
    } catch (error) {
      return (error as Error).message.slice(0, 300);
    }
  }

  /** Throws a `TemplateError`. */
  render(source: string, scope: Scope): string {
    // A copy, because `increment` writes into the scope.
    const context = new BoundedContext({ ...scope }, this.#liquid.options, { sync: true }, { liquid: this.#liquid });
    context.renderLimit.check = (): void => context.countStep();
    try {
      const rendering = this.#liquid.renderer.renderTemplates(this.#parse(source), context, boundedEmitter(context));
      return toValueSync(rendering) as string;
    } catch (error) {
      throw toTemplateError(error);
    }
  }
}
