/** Runs the project's own wrangler in a process of its own, since it needs a newer Node than this command does. */
import { type ChildProcess, type StdioOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { CommandError } from "../errors.ts";
import { readManifest, TESTED } from "../package-info.ts";
import type { Environment } from "./wrangler-config.ts";

const INSTALL_TESTED = `npm install --save-dev wrangler@${TESTED.wrangler} node@${TESTED.node}`;

export interface Outcome {
  ok: boolean;
  stdout: string;
  stderr: string;
}

function isOlder(version: string, than: string): boolean {
  return version.localeCompare(than, "en", { numeric: true }) < 0;
}

function findPackage(name: string): string | undefined {
  try {
    return dirname(createRequire(resolve("package.json")).resolve(`${name}/package.json`));
  } catch {
    return undefined;
  }
}

function notInstalled(problem: string): CommandError {
  return new CommandError(`${problem} Run \`npm install\`, or if package.json does not list them: ${INSTALL_TESTED}`);
}

function findNode(oldest: string): string {
  if (!isOlder(process.versions.node, oldest)) return process.execPath;
  const folder = findPackage("node");
  const binary = folder && join(folder, "bin", process.platform === "win32" ? "node.exe" : "node");
  if (binary && existsSync(binary)) return binary;
  throw notInstalled(`Wrangler needs Node ${oldest}. This is ${process.versions.node}, and the project has no other.`);
}

export class Wrangler {
  readonly #node: string;
  readonly #script: string;
  readonly #selection: string[];
  readonly #variables: NodeJS.ProcessEnv;

  constructor({ file, id }: Environment, variables: NodeJS.ProcessEnv = {}) {
    const folder = findPackage("wrangler");
    if (!folder) throw notInstalled("Wrangler is not installed in this project.");
    const { version = "0", engines } = readManifest(folder) ?? {};
    // On Node 20, npm silently picks one that knows neither the compatibility date nor the options used here.
    if (isOlder(version, TESTED.wrangler)) {
      throw new CommandError(
        `The project's wrangler, ${version}, is older than the service needs. Run: ${INSTALL_TESTED}`,
      );
    }
    this.#node = findNode(/[\d.]+/.exec(engines?.node ?? "")?.[0] ?? "0");
    this.#script = join(folder, "bin/wrangler.js");
    // Always given, so that wrangler acts on the environment that was checked.
    this.#selection = ["--config", file, `--env=${id}`];
    // The banner looks for updates on the network, and would be shown at every step.
    this.#variables = { WRANGLER_HIDE_BANNER: "true", ...variables, ...process.env };
  }

  start(args: string[], stdio: StdioOptions): ChildProcess {
    const child = spawn(this.#node, [this.#script, ...args, ...this.#selection], { stdio, env: this.#variables });
    const stop = (): boolean => child.kill();
    process.once("exit", stop);
    return child.once("close", () => process.off("exit", stop));
  }

  /** With its output on the screen, where it can also ask questions. True if it succeeded. */
  async show(args: string[]): Promise<boolean> {
    const [code] = await once(this.start(args, "inherit"), "close");
    return code === 0;
  }

  /** `stderr` is given without colours. */
  async capture(args: string[]): Promise<Outcome> {
    const child = this.start(args, ["ignore", "pipe", "pipe"]);
    const output = { stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"] as const) {
      child[name]?.setEncoding("utf8").on("data", (text: string) => (output[name] += text));
    }
    const [code] = await once(child, "close");
    return {
      ok: code === 0,
      stdout: output.stdout,
      stderr: stripVTControlCharacters(output.stderr).replaceAll("\r\n", "\n"),
    };
  }
}
