export type JsonObject = Record<string, unknown>;

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

const MAY_HOLD_BIG_INTEGER = /(?:^|[:,[])\s*-?(?:\d{16}|[\d.]{17,}[eE])/;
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

function bigIntegerDigits(token: string): string | undefined {
  const value = Number(token);
  if (token.startsWith('"') || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return undefined;
  if (!/e/i.test(token)) return integerDigits(token);
  // With an exponent it is usually a double, and stays one if that loses no digit.
  const digits = Number.isFinite(value) ? integerDigits(token) : undefined;
  return digits === integerDigits(String(value)) ? undefined : digits;
}

/** `JSON.parse`, except that an integer too large for a double becomes a `BigInt`. */
export function parseJson(text: string): unknown {
  const plain: unknown = JSON.parse(text);
  if (!MAY_HOLD_BIG_INTEGER.test(text)) return plain;
  // Marked strings work on every runtime; a reviver's source text is missing on Node 20.
  const mark = crypto.randomUUID();
  const marked = text.replace(STRING_OR_NUMBER, (token) => {
    const digits = bigIntegerDigits(token);
    return digits ? `"${mark}${digits}"` : token;
  });
  const root: JsonObject = { value: JSON.parse(marked) };
  // A loop, not a reviver: nesting has not been checked yet and must not overflow the stack.
  for (let open = [root], holder = open.pop(); holder; holder = open.pop()) {
    for (const [key, value] of Object.entries(holder)) {
      if (typeof value === "string" && value.startsWith(mark)) holder[key] = BigInt(value.slice(mark.length));
      else if (typeof value === "object" && value !== null) open.push(value as JsonObject);
    }
  }
  return root.value;
}

/** `JSON.stringify`, except that a `BigInt` is written as its digits. */
export function stringifyJson(value: unknown, indent?: number): string {
  try {
    return JSON.stringify(value, null, indent);
  } catch {
    const mark = crypto.randomUUID();
    const marked = JSON.stringify(value, (_, item: unknown) => (typeof item === "bigint" ? mark + item : item), indent);
    return marked.replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1");
  }
}

/** The same text for equal values, whatever the order of their keys. */
export function canonicalJson(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonicalJson).join(",")}]`;
  if (!isJsonObject(value)) return stringifyJson(value ?? null);
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  const members = keys.sort().map((key) => `${JSON.stringify(key)}:${canonicalJson(value[key])}`);
  return `{${members.join(",")}}`;
}
