/** Control characters, line separators, the marks that reorder the text around them, and spaces of no width. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\u200b\u2060\ufeff]/gu;

/** Writes each character that a terminal or a page would act on as `\uXXXX`. JSON stays valid, with the same value. */
export function escapeUnprintable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
