import { stringifyJson } from "../../model/json/json.ts";
import { printWhole } from "../terminal.ts";

/** With `--json`, standard output holds one JSON value and nothing else. Counts and questions go to standard error. */
export interface OutputOptions {
  json?: boolean;
}

export function printResult({ json }: OutputOptions, answer: object, text: string): Promise<void> {
  return printWhole(json ? stringifyJson(answer, 2) : text);
}

/** As in "1 event" and "1,200 events". */
export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count.toLocaleString("en-US")} ${count === 1 ? one : many}`;
}
