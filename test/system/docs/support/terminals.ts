/**
 * Follows docs/getting-started.md as it stands. A block's title says where it goes: `sh terminal-1` is typed into that
 * terminal, `text terminal-1` is expected there, and any other title is a file to save.
 */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { hostEnv, root, scratch } from "../../../package/shell.ts";
import { blocksOf } from "./markdown.ts";

/** It only ends a run that would never finish. */
const LIMIT_MS = 600_000;

/** A shell in a process group of its own, so that `stop` is a terminal's Ctrl-C. */
function openTerminal(cwd, script, env) {
  const child = spawn("bash", ["-e", "-c", script], { cwd, env: { ...hostEnv, ...env }, detached: true });
  let output = "";
  let isOpen = true;
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (text) => {
      output += text;
    });
  }
  const closed = once(child, "close").then(() => {
    isOpen = false;
  });
  return {
    async shows(pattern) {
      const deadline = Date.now() + LIMIT_MS;
      while (!pattern.test(output)) {
        assert.ok(isOpen && Date.now() < deadline, `Expected ${pattern} from:\n${script}\nIt printed:\n${output}`);
        await sleep(100);
      }
      return pattern.exec(output);
    },
    async stop() {
      if (isOpen) process.kill(-child.pid, "SIGINT");
      await closed;
    },
  };
}

/** The page's requests must reach the page's app, and nothing else that happens to listen there. */
async function requireFreePort(port) {
  const server = createServer().listen(port, "127.0.0.1");
  await once(server, "listening");
  await once(server.close(), "close");
}

/** `spec` is what the reader sets AUTHHOOKS to. */
export async function followGettingStarted(spec) {
  const page = readFileSync(join(root, "docs/getting-started.md"), "utf8");
  const blocks = blocksOf(page);
  const take = (language, title) => {
    const index = blocks.findIndex((block) => block.language === language && block.title === title);
    assert.notEqual(index, -1, `The page has a block "${language} ${title}"`);
    return blocks.splice(index, 1)[0].code;
  };
  const folder = join(scratch, "getting-started");
  mkdirSync(folder);
  const terminals = [];
  const open = (script, env) => terminals[terminals.push(openTerminal(folder, script, env)) - 1];

  try {
    const service = open(take("sh", "terminal-1"), { AUTHHOOKS: spec, PORT: "0" });
    const [exportLine, url, token] = await service.shows(/export AUTHHOOKS_URL=(\S+) AUTHHOOKS_TOKEN=(\S+)\n/);
    writeFileSync(join(folder, "webhooks/app.ts"), take("ts", "app.ts"));
    writeFileSync(join(folder, "webhooks/shop.json"), take("json", "shop.json"));

    await requireFreePort(Number(/\.listen\((\d+)/.exec(page)[1]));
    const app = open(exportLine + take("sh", "terminal-2"));
    await app.shows(/^Listening$/m);
    await open(take("sh", "terminal-3")).shows(/"Staff only\.".* 403\n.*"ada@shop\.example".* 200\n/);
    await app.shows(new RegExp(RegExp.escape(take("text", "terminal-2"))));
    assert.deepEqual(blocks, [], "Every block of the page was used");

    for (const query of ["decisions?email=eve@elsewhere.example", "events?email=ada@shop.example&status=delivered"]) {
      const command = `curl -s "${url}/v1/apps/shop/${query}" -H "Authorization: Bearer ${token}"`;
      await open(`for _ in $(seq 60); do ${command} | grep '"seq"' && break; sleep 1; done`).shows(/_user_create/);
    }
  } finally {
    for (const terminal of terminals.reverse()) await terminal.stop();
  }
}
