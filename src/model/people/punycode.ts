/** Decodes punycode (RFC 3492). `URL` only encodes it, and `node:url` would need a flag in each host's configuration. */

const PREFIX = "xn--";
const DIGITS = "abcdefghijklmnopqrstuvwxyz0123456789";
const BASE = DIGITS.length;
const MAX_THRESHOLD = 26;
const MAX_CODE_POINT = 0x10ffff;

function nextBias(delta: number, length: number, isFirst: boolean): number {
  let scaled = Math.floor(delta / (isFirst ? 700 : 2));
  scaled += Math.floor(scaled / length);
  let bias = 0;
  for (; scaled > ((BASE - 1) * MAX_THRESHOLD) / 2; bias += BASE) scaled = Math.floor(scaled / (BASE - 1));
  return bias + Math.floor((BASE * scaled) / (scaled + 38));
}

/** `undefined` if the text is malformed. */
function decode(encoded: string): string | undefined {
  const hyphen = encoded.lastIndexOf("-");
  const characters = [...encoded.slice(0, Math.max(hyphen, 0))];
  const digits = [...encoded.slice(hyphen + 1)].map((character) => DIGITS.indexOf(character));
  let codePoint = 128;
  let position = 0;
  let bias = 72;
  while (digits.length > 0) {
    let delta = 0;
    for (let weight = 1, step = BASE; ; step += BASE) {
      const digit = digits.shift() ?? -1;
      if (digit < 0) return undefined;
      delta += digit * weight;
      const threshold = Math.min(Math.max(step - bias, 1), MAX_THRESHOLD);
      if (digit < threshold) break;
      weight *= BASE - threshold;
    }
    const length = characters.length + 1;
    codePoint += Math.floor((position + delta) / length);
    if (!(codePoint <= MAX_CODE_POINT)) return undefined;
    bias = nextBias(delta, length, position === 0);
    position = (position + delta) % length;
    characters.splice(position++, 0, String.fromCodePoint(codePoint));
  }
  return characters.join("").toWellFormed();
}

/** Takes a domain in lower case. A label that is no valid punycode stays as it is. */
export function toUnicodeDomain(domain: string): string {
  const labels = domain.split(".");
  return labels.map((label) => (label.startsWith(PREFIX) && decode(label.slice(PREFIX.length))) || label).join(".");
}
