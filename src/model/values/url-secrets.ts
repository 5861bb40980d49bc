/** The parts of a handler's URL that may be its credential: query values, and path segments that look random. */

const MASK = "[redacted]";
const URL_PARTS = /^((?:[a-z]+:\/\/[^/?#]*)?)([^?#]*)(.*)$/is;
const MIN_TOKEN_LENGTH = 12;
/** `users`, `v2`, `2026`, `onUserCreate`. */
const WORDS = /^(?:(?:[A-Z]?[a-z]{1,15}(?:[A-Z][a-z]{3,15})*)?\d{0,4})$/;

function looksRandom(text: string): boolean {
  if (text.length < MIN_TOKEN_LENGTH) return false;
  const pieces = text.split(/[-_.]/);
  return !pieces.every((piece) => WORDS.test(piece)) || pieces.filter((piece) => /\d/.test(piece)).length > 1;
}

function replaceSecrets(url: string, replace: (secret: string) => string): string {
  const [, origin = "", path = "", rest = ""] = URL_PARTS.exec(url) ?? [];
  const maskedPath = path.replace(/[^/]+/g, (segment) => (looksRandom(segment) ? replace(segment) : segment));
  const maskedRest = rest.replace(/[^?&#][^&#]*/g, (parameter) => {
    const [, name, value] = /^([^=]*)=(=*[^=].*)$/s.exec(parameter) ?? [];
    if (value !== undefined) return `${name}=${replace(value)}`;
    return looksRandom(parameter) ? replace(parameter) : parameter;
  });
  return origin + maskedPath + maskedRest;
}

/** The URL with `[redacted]` for each part that may be a credential. */
export function maskUrl(url: string): string {
  return replaceSecrets(url, () => MASK);
}

export function secretsOfUrl(url: string): string[] {
  const secrets: string[] = [];
  replaceSecrets(url, (secret) => {
    secrets.push(secret);
    return secret;
  });
  return secrets;
}

/** Also after a URL parser has encoded the brackets. */
export function isMaskedUrl(url: string): boolean {
  return /(?:\[|%5B)redacted(?:\]|%5D)/i.test(url);
}
