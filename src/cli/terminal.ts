/** All that the commands print passes through here, so that text from a file or a server cannot steer the terminal. */
import { fstatSync, writeFileSync } from "node:fs";
import { escapeUnprintable } from "../model/values/text.ts";

/** Shows control characters as escapes, but keeps lines and tabs. */
export function printable(text: string): string {
  return text.replace(/[^\n\t]+/g, escapeUnprintable);
}

/** For other people's text inside a line of ours, where a line break could forge the next line. */
export function oneLine(text: string): string {
  return escapeUnprintable(text);
}

export function print(text: string): void {
  console.log(printable(text));
}

export function printToStderr(text: string): void {
  console.error(printable(text));
}

export function warn(text: string): void {
  printToStderr(`Warning: ${oneLine(text)}`);
}

/** `print` for output that the user keeps. It rejects if a write fails, which `console.log` would hide. */
export async function printWhole(text: string): Promise<void> {
  const output = `${printable(text)}\n`;
  const { stdout } = process;
  // Node's stream for a file does not notice a write that a full disk cuts short.
  if (fstatSync(stdout.fd).isFile()) return writeFileSync(stdout.fd, output);
  await new Promise<void>((resolve, reject) => {
    stdout.once("error", reject).write(output, (error) => (error ? reject(error) : resolve()));
  });
}
