/** `${NAME}` in a secret, a header value or a URL stands for a variable of the environment. `$${` is a plain `${`. */
import type { AppDocument } from "../../config/app-config.ts";
import { REDACTED } from "../../model/events/secret-fields.ts";
import { isJsonObject, type JsonObject } from "../../model/json/json.ts";
import { maskUrl } from "../../model/values/url-secrets.ts";
import { CommandError } from "../errors.ts";

const PLACEHOLDER = /\$\$\{|\$\{(?:([A-Za-z_]\w*)\})?/g;

export function escapePlaceholders(text: string): string {
  return text.replaceAll("${", () => "$${");
}

/** A CI system gives an empty value for a secret that it does not have. */
function variable(name: string): string | undefined {
  return Object.hasOwn(process.env, name) && process.env[name]?.trim() ? process.env[name] : undefined;
}

export class Expansion {
  /** How each URL and origin was written, so that it can be shown without a variable's value. */
  readonly templates = new Map<string, string>();
  /** The unset variables whose stored value stays. */
  readonly kept = new Set<string>();
  readonly #missing = new Set<string>();
  readonly #stored: AppDocument | undefined;

  /** With `stored`, a variable may be unset where that configuration has a value to keep. */
  constructor(stored?: AppDocument) {
    this.#stored = stored;
  }

  /** What has the wrong shape is left as it is, for the schema to name. */
  expandDocument(document: JsonObject): JsonObject {
    const { handlers, origins } = document;
    const expanded = { ...document };
    if (Array.isArray(origins))
      expanded.origins = origins.map((origin, index) => this.#expandUrl(origin, `origins[${index}]`));
    if (Array.isArray(handlers)) {
      expanded.handlers = handlers.map((handler, index) =>
        isJsonObject(handler) ? this.#expandHandler(handler, `handlers[${index}]`) : handler,
      );
    }
    if (this.#missing.size === 0) return expanded;
    const advice = this.#stored
      ? "The service has no such values to keep, so set them."
      : "Set them, or add --keep-unset to leave the values that the service has stored.";
    throw new CommandError(`These variables are unset or empty: ${[...this.#missing].join(", ")}. ${advice}`);
  }

  #expandHandler(handler: JsonObject, path: string): JsonObject {
    const stored = this.#stored?.handlers.find(({ id }) => id === handler.id);
    const storedHeaders = Object.keys(stored?.headers ?? {}).map((name) => name.toLowerCase());
    const expandHeader = ([name, value]: [string, unknown]): [string, unknown] => [
      name,
      this.#expand(value, `${path}.headers.${name}`, () =>
        storedHeaders.includes(name.toLowerCase()) ? null : undefined,
      ),
    ];
    const { url, secret, headers } = handler;
    return {
      ...handler,
      url: this.#expandUrl(url, `${path}.url`, stored?.url),
      secret: this.#expand(secret, `${path}.secret`, () => stored && null),
      headers: isJsonObject(headers) ? Object.fromEntries(Object.entries(headers).map(expandHeader)) : headers,
    };
  }

  #expandUrl(template: unknown, path: string, stored?: string): unknown {
    // The stored URL stays only if it is this one in all but its credentials.
    const url = this.#expand(template, path, (partial) =>
      stored && maskUrl(stored) === maskUrl(partial) ? stored : undefined,
    );
    if (typeof url === "string") this.templates.set(url, template as string);
    return url;
  }

  /** `keep` gives what to send so that the stored value stays, or `undefined` if there is none. */
  #expand(template: unknown, path: string, keep: (partial: string) => string | null | undefined): unknown {
    if (typeof template !== "string") return template;
    const unset: string[] = [];
    const text = template.replace(PLACEHOLDER, (match, name: string | undefined) => {
      if (match === "$${") return "${";
      if (!name) {
        throw new CommandError(`${path}: after \${ must come a variable's name and }. For a plain \${, write $\${.`);
      }
      const value = variable(name);
      if (value === undefined) unset.push(name);
      // A secret goes as it is: one that is in use may have white space around it, and the service knows.
      return (path.endsWith("].secret") ? value : value?.trim()) ?? REDACTED;
    });
    if (unset.length === 0) return text;
    const keeping = keep(text);
    for (const name of unset) (keeping === undefined ? this.#missing : this.kept).add(name);
    return keeping;
  }
}
