/** Reads a list that was pasted from a spreadsheet, a text file or a mail program. The API checks each entry. */
import { invalid } from "../../model/errors.ts";

export type ListKind = "email" | "ip" | "country";

export interface PastedList {
  entries: string[];
  /** Headings, and the other columns of a table. The operator is shown these. */
  leftOut: string[];
}

const SEPARATORS = /[\s,;|，；、]+/;
const QUOTES_AND_BRACKETS = /^["'“”„‘’`[(<]+|["'“”‘’`\])>]+$/g;
const COMMENT = /(?:^|\s)#(?:\s.*|[^@]*)$/;
/** The name in `Kim <kim@x.example>`. A quoted name may hold separators, and a plain one ends at the first. */
const NAME_BEFORE_ADDRESS = /(?<=^|[\s,;|])(?:"[^"<>]{0,200}"|[^<>,;|\t"@]{0,200}) ?<(?=[^<>]{0,320}>)/g;
const DOMAIN_LIKE = /^[^@]+\.\p{L}[^@.]+\.?$/u;

const LOOKS_LIKE: Record<ListKind, (word: string) => boolean> = {
  email: (word) => word.includes("@") || DOMAIN_LIKE.test(word),
  // A dash is kept so that `10.0.0.1 - 10.0.0.9` is refused, and not read as two addresses.
  ip: (word) => /\d\.\d+\.\d|:.*:|^[-–]$/.test(word),
  country: (word) => /^[a-z]{2}$/i.test(word),
};

function wordsOf(line: string): string[] {
  const bare = line.replace(COMMENT, "").replace(/ \/ /g, "/");
  const words = (bare.includes("<") ? bare.replace(NAME_BEFORE_ADDRESS, " ") : bare).split(SEPARATORS);
  return words.map((word) => word.replace(QUOTES_AND_BRACKETS, "").replace(/^mailto:/i, "")).filter(Boolean);
}

/** A column of web sites or user names beside the addresses would otherwise add whole domains to the list. */
function refuseMixedColumns(lines: readonly string[][], path: string): void {
  const domainsBesideAddresses = lines.flatMap((words) =>
    words.some((word) => word.indexOf("@") > 0) ? words.filter((word) => DOMAIN_LIKE.test(word)).slice(0, 1) : [],
  );
  if (domainsBesideAddresses.length === 0 || lines.length === 1) return;
  const message = `"${domainsBesideAddresses[0]}" stands beside an email address, and would match a whole domain; paste only the column of addresses, or give each domain a line of its own`;
  throw invalid("InvalidInput", [{ path, message }]);
}

/** `path` names the field in an error. */
export function readPastedList(text: string, kind: ListKind, path: string): PastedList {
  const lines = text
    .replace(/\p{Cf}/gu, "")
    .split(/[\r\n]+/)
    .map(wordsOf)
    .filter((words) => words.length > 0);
  if (kind === "email") refuseMixedColumns(lines, path);
  const isEntry = LOOKS_LIKE[kind];
  const headings = Math.max(
    0,
    lines.findIndex((words) => words.some(isEntry)),
  );
  const entries: string[] = [];
  const leftOut = lines.slice(0, headings).flat();
  for (const words of lines.slice(headings)) {
    // A line with no entry is passed on to be refused. Among countries, any short word could pass for a code.
    const isRow = kind !== "country" && words.some(isEntry);
    for (const word of words) (!isRow || isEntry(word) ? entries : leftOut).push(word);
  }
  return { entries: [...new Set(entries)], leftOut };
}
