/** Undoes the escapes of JSON, URLs and HTML, and remembers where each character came from. */

export interface Unescaped {
  text: string;
  /** Where in the original the character at `index` starts; at `text.length`, the original's end. */
  sourceIndex(index: number): number;
}

const ESCAPE =
  /\\u([\da-f]{4})|\\x([\da-f]{2})|%([0-7][\da-f])|&#x([\da-f]{1,6});|&#(\d{1,7});|&([a-z]+);|\\([^a-z\d]|t)/gi;
const ENTITIES = new Map(
  Object.entries({
    amp: "&",
    lt: "<",
    gt: ">",
    quot: '"',
    apos: "'",
    sol: "/",
    bsol: "\\",
    plus: "+",
    equals: "=",
    colon: ":",
    semi: ";",
    comma: ",",
    period: ".",
    lowbar: "_",
    num: "#",
    dollar: "$",
    percnt: "%",
    excl: "!",
    quest: "?",
    commat: "@",
    ast: "*",
  }),
);
/** An escaped answer may be escaped again, as JSON inside JSON or inside a page. */
const MAX_LAYERS = 3;

function characterOf([, unicode, byte, percent, hexEntity, decimal, name, escaped]: RegExpExecArray):
  | string
  | undefined {
  if (escaped !== undefined) return escaped === "t" ? "\t" : escaped;
  if (name !== undefined) return ENTITIES.get(name);
  const code = decimal ? Number(decimal) : Number.parseInt(unicode ?? byte ?? percent ?? hexEntity ?? "", 16);
  return code <= 0xffff ? String.fromCharCode(code) : undefined;
}

function unescapeOnce(outer: Unescaped): Unescaped | undefined {
  const starts: number[] = [];
  let text = "";
  let done = 0;
  const copyUpTo = (end: number): void => {
    text += outer.text.slice(done, end);
    while (done < end) starts.push(done++);
  };
  for (const match of outer.text.matchAll(ESCAPE)) {
    const character = characterOf(match);
    if (character === undefined) continue;
    copyUpTo(match.index);
    text += character;
    starts.push(done);
    done += match[0].length;
  }
  if (done === 0) return undefined;
  copyUpTo(outer.text.length);
  return { text, sourceIndex: (index) => outer.sourceIndex(starts[index] ?? outer.text.length) };
}

/** The text as it is, then with one layer of escapes less each time. */
export function unescapedForms(text: string): Unescaped[] {
  const forms: Unescaped[] = [];
  let form: Unescaped | undefined = { text, sourceIndex: (index) => index };
  while (form) form = forms.push(form) > MAX_LAYERS ? undefined : unescapeOnce(form);
  return forms;
}
