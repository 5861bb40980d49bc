/** Text that looks like a variable which no shell, CI system or template has filled in. */

const NAME = "[A-Z_][A-Z0-9_]+";
/** As written for a POSIX shell, PowerShell, Azure Pipelines, cmd.exe, a template, Node and Supabase. */
const VARIABLE = [
  String.raw`\$${NAME}\b`,
  String.raw`\$\{\w+\}`,
  String.raw`\$env:\w+`,
  String.raw`\$\(\w+\)`,
  // Three characters or more, which leaves out the percent-encoding of a URL.
  `%${NAME}[A-Z0-9_]%`,
  String.raw`\$?\{\{[\w.\s-]{1,200}\}\}`,
  String.raw`process\.env\.\w+`,
  String.raw`\benv\(${NAME}\)`,
].join("|");

const WHOLE = new RegExp(String.raw`^\s*(?:${VARIABLE})\s*$`);
const PART = new RegExp(VARIABLE);

export function isVariableLike(text: string): boolean {
  return WHOLE.test(text);
}

/** Less sure than `isVariableLike`: a password may hold such text by chance. */
export function holdsVariableLike(text: string): boolean {
  return PART.test(text);
}
