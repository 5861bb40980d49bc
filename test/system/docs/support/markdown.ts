const FENCED = /^([ \t>]*)(`{3,}|~{3,})[ \t]*(\S*)[ \t]*(.*)\n([\s\S]*?)^[ \t>]*\2[ \t]*$/gm;
const SCRIPT = /^([cm]?[jt]sx?|typescript|javascript)$/;

export function blocksOf(text) {
  const markdown = text.replaceAll("\r\n", "\n");
  return [...markdown.matchAll(FENCED)].map(({ 1: indent, 3: language, 4: title, 5: body, index }) => ({
    language: language.toLowerCase(),
    title: title.trim(),
    code: body.replace(new RegExp(`^${indent}`, "gm"), ""),
    line: markdown.slice(0, index).split("\n").length,
  }));
}

/** The blocks that hold a script. One without a file name gets a name that no scenario has. */
export function snippetsOf(markdown) {
  return blocksOf(markdown)
    .filter(({ language }) => SCRIPT.test(language))
    .map(({ title, code, line }) => ({
      file: /^[\w.-]+\.ts$/.test(title) ? title : `unnamed-block-at-line-${line}`,
      code,
    }));
}
