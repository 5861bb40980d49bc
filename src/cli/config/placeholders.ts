/** `${NAME}` in any text of a configuration file stands for a variable of the environment. `$${` is a plain `${`. */
import type { AppDocument } from "../../config/app-config.ts";
import { holdsVariableLike, isVariableLike } from "../../config/variable-like.ts";
import { REDACTED } from "../../model/events/secret-fields.ts";
import { isJsonObject, type JsonObject } from "../../model/json/json.ts";
import { maskUrl } from "../../model/values/url-secrets.ts";
import { CommandError } from "../errors.ts";
import { oneLine, warn } from "../terminal.ts";

const PLACEHOLDER = /\$\$\{|\$\{(?:([A-Za-z_]\w*)\})?/g;

type TextChange = (text: string, path: string) => unknown;

/** A copy in which `change` has been applied to every key and every text. */
function changeTexts(value: unknown, path: string, change: TextChange): unknown {
  if (typeof value === "string") return change(value, path);
  if (Array.isArray(value)) return value.map((item, index) => changeTexts(item, `${path}[${index}]`, change));
  return isJsonObject(value)
    ? changeMembers(value, path, change, (member, at) => changeTexts(member, at, change))
    : value;
}

function changeMembers(
  object: JsonObject,
  path: string,
  changeKey: TextChange,
  changeMember: (member: unknown, path: string, key: string) => unknown,
): JsonObject {
  const members = new Map<string, unknown>();
  for (const [written, member] of Object.entries(object)) {
    const at = path ? `${path}.${written}` : written;
    const key = String(changeKey(written, at) ?? written);
    if (members.has(key))
      throw new CommandError(`${oneLine(at)}: with its variables filled in, this key is given twice.`);
    members.set(key, changeMember(member, at, key));
  }
  return Object.fromEntries(members);
}

/** Makes every `${` in a value plain, so that a push gives the value back as it is. */
export function escapePlaceholders<T>(value: T): T {
  return changeTexts(value, "", (text) => text.replaceAll("${", () => "$${")) as T;
}

/** Warns of another tool's syntax for a variable. As a whole secret it is refused, since anyone could guess that. */
function checkLookAlike(template: string, path: string): void {
  // `{{ product }}` is how a message's template is meant to look.
  if (/^handlers\[\d+\]\.message\.templates\./.test(path)) return;
  const literal = template.replace(PLACEHOLDER, "<>");
  // The text is not quoted, because it may be a real credential.
  const problem = `looks like a variable, but only the form \${NAME} is filled in`;
  if (isSecretPath(path) && isVariableLike(literal)) {
    throw new CommandError(`${path} ${problem}. Write it that way. If this text is the secret, put it in a variable.`);
  }
  // Elsewhere a word in lowercase after `$` is an operator of a filter.
  const isDoubtful = holdsVariableLike(literal) || (isSecretPath(path) && /^\$\w+$/.test(literal));
  if (isDoubtful) warn(`Text in ${path} ${problem}. It is used as it stands.`);
}

function isSecretPath(path: string): boolean {
  return /^handlers\[\d+\]\.secret$/.test(path);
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
  readonly #fill: TextChange = (text, path) => this.#expand(text, path);
  readonly #fillSource: TextChange = (text, path) => {
    const canKeep = path === "sources.supabase.secret" && this.#stored?.sources?.supabase;
    return this.#expand(text, path, () => (canKeep ? null : undefined));
  };

  /** With `stored`, a variable may be unset where that configuration has a value to keep. */
  constructor(stored?: AppDocument) {
    this.#stored = stored;
  }

  /** What has the wrong shape is left as it is, for the schema to name. */
  expandDocument(document: JsonObject): JsonObject {
    const expanded = changeMembers(document, "", this.#fill, (value, path, key) => {
      if (key === "origins" && Array.isArray(value)) {
        return value.map((origin, index) => this.#expandUrl(origin, `origins[${index}]`));
      }
      if (key === "sources") return changeTexts(value, path, this.#fillSource);
      if (key !== "handlers" || !Array.isArray(value)) return changeTexts(value, path, this.#fill);
      return value.map((handler, index) =>
        isJsonObject(handler) ? this.#expandHandler(handler, `handlers[${index}]`) : handler,
      );
    });
    if (this.#missing.size === 0) return expanded;
    const advice = this.#stored
      ? "The service has no such values to keep, so set them."
      : "Set them. For a secret, a header or a URL, `config push --keep-unset` leaves the stored value.";
    throw new CommandError(`These variables are unset or empty: ${[...this.#missing].join(", ")}. ${advice}`);
  }

  #expandHandler({ id: writtenId, url, secret, headers, ...settings }: JsonObject, path: string): JsonObject {
    const id = this.#expand(writtenId, `${path}.id`);
    const stored = this.#stored?.handlers.find((handler) => handler.id === id);
    const storedHeaders = Object.keys(stored?.headers ?? {}).map((name) => name.toLowerCase());
    const expandHeader = (value: unknown, at: string, name: string): unknown =>
      this.#expand(value, at, () => (storedHeaders.includes(name.toLowerCase()) ? null : undefined));
    return {
      id,
      url: this.#expandUrl(url, `${path}.url`, stored?.url),
      secret: this.#expand(secret, `${path}.secret`, () => stored && null),
      headers: isJsonObject(headers) ? changeMembers(headers, `${path}.headers`, this.#fill, expandHeader) : headers,
      ...(changeTexts(settings, path, this.#fill) as JsonObject),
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
  #expand(template: unknown, path: string, keep?: (partial: string) => string | null | undefined): unknown {
    if (typeof template !== "string") return template;
    checkLookAlike(template, path);
    const unset: string[] = [];
    const text = template.replace(PLACEHOLDER, (match, name: string | undefined) => {
      if (match === "$${") return "${";
      if (!name) {
        throw new CommandError(
          `${oneLine(path)}: after \${ must come a variable's name and }. For a plain \${, write $\${.`,
        );
      }
      const value = variable(name);
      if (value === undefined) unset.push(name);
      // A secret goes as it is: one that is in use may have white space around it, and the service knows.
      return (isSecretPath(path) ? value : value?.trim()) ?? REDACTED;
    });
    if (unset.length === 0) return text;
    const keeping = keep?.(text);
    for (const name of unset) (keeping === undefined ? this.#missing : this.kept).add(name);
    return keeping;
  }
}
