export type JsonObject = Record<string, unknown>;

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

/** The value if it is an object, and otherwise an empty one. */
export function objectOf(value: unknown): JsonObject {
  return isJsonObject(value) ? value : {};
}

/**
 * An object or array keeps here, by key, the text of its numbers that JavaScript would write differently, such as
 * `2.0`. So they are ordinary numbers to all other code: a spread copies the note, and RPC drops it.
 */
const SPELLINGS = Symbol("spellings");
type Spellings = Map<string, string>;
type Holder = JsonObject & { [SPELLINGS]?: Spellings };

const MAY_HOLD_BIG_INTEGER = /(?:^|[:,[])\s*-?(?:\d{16}|[\d.]{17,}[eE])/;
const UNUSUAL_NUMBER = /(?:^|[:,[])\s*(-?\d(?:\d{15,}|\d*[.eE][\d.eE+-]*)|-0)(?=\s*(?:[,\]}]|$))/g;
export const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const NUMBER = /^(-?\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i;

/** The digits of a number that is whole, however it is written. */
function integerDigits(token: string): string | undefined {
  const [, whole, fraction = "", exponent = "0"] = NUMBER.exec(token) ?? [];
  if (whole === undefined) return undefined;
  const point = whole.length + Number(exponent);
  const digits = (whole + fraction).padEnd(point, "0");
  return /[1-9]/.test(digits.slice(point)) ? undefined : digits.slice(0, point);
}

function numberOf(token: string): number | bigint {
  const value = Number(token);
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  const hasExponent = /e/i.test(token);
  const digits = hasExponent && !Number.isFinite(value) ? undefined : integerDigits(token);
  // With an exponent it is usually a double, and stays one if that loses no digit.
  return digits === undefined || (hasExponent && digits === integerDigits(String(value))) ? value : BigInt(digits);
}

/** Also true for a big integer, and for text inside a string that looks like such a number. */
function mayHoldSpelling(text: string): boolean {
  UNUSUAL_NUMBER.lastIndex = 0;
  for (let match = UNUSUAL_NUMBER.exec(text); match; match = UNUSUAL_NUMBER.exec(text)) {
    const token = match[1] as string;
    if (token.length > 15 || String(Number(token)) !== token) return true;
  }
  return false;
}

function parse(text: string, keepSpellings: boolean): unknown {
  const plain: unknown = JSON.parse(text);
  if (!(keepSpellings ? mayHoldSpelling(text) : MAY_HOLD_BIG_INTEGER.test(text))) return plain;
  const read = MAY_HOLD_BIG_INTEGER.test(text) ? numberOf : Number;
  // Marked strings work on every runtime; a reviver's source text is missing on Node 20.
  const mark = crypto.randomUUID();
  const marked = text.replace(STRING_OR_NUMBER, (token) => {
    if (token.startsWith('"')) return token;
    const value = read(token);
    return typeof value === "bigint" || (keepSpellings && String(value) !== token) ? `"${mark}${token}"` : token;
  });
  if (marked.length === text.length) return plain;
  const root: Holder = { value: JSON.parse(marked) };
  // A loop, not a reviver: nesting has not been checked yet and must not overflow the stack.
  for (let open = [root], holder = open.pop(); holder; holder = open.pop()) {
    for (const [key, value] of Object.entries(holder)) {
      if (typeof value === "object" && value !== null) open.push(value as Holder);
      if (typeof value !== "string" || !value.startsWith(mark)) continue;
      const token = value.slice(mark.length);
      holder[key] = read(token);
      if (keepSpellings && String(holder[key]) !== token) {
        holder[SPELLINGS] = (holder[SPELLINGS] ?? new Map()).set(key, token);
      }
    }
  }
  return root.value;
}

/** `JSON.parse`, except that an integer too large for a double becomes a `BigInt`. */
export function parsePlainJson(text: string): unknown {
  return parse(text, false);
}

/** `parsePlainJson` for what is passed on: `stringifyJson` writes each number as it was written here. */
export function parseJson(text: string): unknown {
  return parse(text, true);
}

/** `{...target, [key]: source[key]}`, and a number stays as it was written. */
export function withMember(target: JsonObject, key: string, source: JsonObject): JsonObject {
  const spellings = new Map((target as Holder)[SPELLINGS]);
  const spelling = (source as Holder)[SPELLINGS]?.get(key);
  const dropped = spellings.delete(key);
  if (spelling !== undefined) spellings.set(key, spelling);
  return { ...target, [key]: source[key], ...((dropped || spellings.size > 0) && { [SPELLINGS]: spellings }) };
}

function holdsSpelling(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  const holder = value as Holder;
  if (holder[SPELLINGS]) return true;
  // What `toJSON` hides may be a cycle.
  if (typeof holder.toJSON === "function") return false;
  if (Array.isArray(value)) return value.some(holdsSpelling);
  for (const key in holder) if (holdsSpelling(holder[key])) return true;
  return false;
}

function stringifyExactly(value: unknown, indent: number | undefined): string {
  const mark = crypto.randomUUID();
  function markNumber(this: Holder, key: string, item: unknown): unknown {
    const spelling = this[SPELLINGS]?.get(key);
    // A copy keeps the note even if this member has been replaced.
    if (spelling !== undefined && (typeof item === "bigint" ? numberOf(spelling) : Number(spelling)) === item)
      return mark + spelling;
    return typeof item === "bigint" ? mark + item : item;
  }
  const [start, ...rest] = JSON.stringify(value, markNumber, indent).split(`"${mark}`);
  return start + rest.map((part) => part.replace('"', "")).join("");
}

/** `JSON.stringify`, except that a `BigInt` is written as its digits, and a number from `parseJson` as it came. */
export function stringifyJson(value: unknown, indent?: number): string {
  try {
    const text = JSON.stringify(value, null, indent);
    if (!holdsSpelling(value)) return text;
  } catch {
    // A BigInt. Any other cause is thrown again below.
  }
  return stringifyExactly(value, indent);
}

/** The same text for equal values, whatever the order of their keys and however their numbers were written. */
export function canonicalJson(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonicalJson).join(",")}]`;
  if (!isJsonObject(value)) return stringifyJson(value ?? null);
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  const members = keys.sort().map((key) => `${JSON.stringify(key)}:${canonicalJson(value[key])}`);
  return `{${members.join(",")}}`;
}
