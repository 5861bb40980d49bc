/** A copy of examples/nextjs, set up with the commands of its README, on PostgreSQL and the service in workerd. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import { expect } from "vitest";
import { ADMIN_TOKEN, openStage } from "../browser/stage.ts";
import { freePort, startPostgres } from "../support/database-servers.ts";
import { eventually } from "../support/wait.ts";

const root = join(import.meta.dirname, "../..");
const HOST = "127.0.0.1";

function replaceIn(path, old, replacement) {
  const text = readFileSync(path, "utf8");
  expect(text).toContain(old);
  writeFileSync(path, text.replace(old, replacement));
}

function copyExample(folder) {
  const filter = (path) => !["node_modules", ".next"].includes(basename(path));
  cpSync(join(root, "examples/nextjs"), folder, { recursive: true, filter });
  replaceIn(join(folder, "package.json"), "file:../..", `file:${root}`);
  // The one change to its code, so that a test can deny a sign-out.
  replaceIn(join(folder, "lib/auth.ts"), '["before_user_create"]', '["before_user_create", "before_session_delete"]');
}

/** The app's way to the service. While it is cut, connections are refused. */
async function openLink(service) {
  const port = await freePort();
  const sockets = new Set();
  const server = createServer((near) => {
    const far = connect(Number(service.port), service.hostname);
    sockets.add(near);
    for (const socket of [near, far]) socket.on("error", () => [near, far].map((end) => end.destroy()));
    near.pipe(far).pipe(near);
  });
  const mend = () => once(server.listen(port, HOST), "listening");
  const cut = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  await mend();
  return { url: `http://${HOST}:${port}`, cut, mend };
}

/** `onClose` is given what stops each part. */
export async function startExample(onClose) {
  const folder = mkdtempSync(join(tmpdir(), "authhooks-nextjs-"));
  onClose(() => rmSync(folder, { recursive: true, force: true }));
  const postgres = await startPostgres();
  onClose(postgres.stop);
  const stage = await openStage();
  onClose(stage.close);
  const link = await openLink(new URL(stage.origin));
  onClose(link.cut);

  const port = await freePort();
  const env = {
    // Vitest's NODE_ENV is "test", which is not one to build with.
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(NODE_ENV|npm_.*prefix)$/.test(name))),
    NEXT_TELEMETRY_DISABLED: "1",
    DATABASE_URL: `postgres://postgres@${HOST}:${postgres.port}/postgres`,
    AUTHHOOKS_URL: link.url,
    AUTHHOOKS_TOKEN: ADMIN_TOKEN,
    BETTER_AUTH_URL: `http://${HOST}:${port}`,
    BETTER_AUTH_SECRET: crypto.randomUUID(),
    CRON_SECRET: crypto.randomUUID(),
    WEBHOOK_SECRET: `whsec_${btoa("w".repeat(32))}`,
  };
  const npm = (command) =>
    promisify(execFile)("npm", command.split(" "), { cwd: folder, env }).catch((error) => {
      throw new Error(`${error.message}\n${error.stdout}`);
    });

  copyExample(folder);
  await npm("install --prefer-offline --no-audit --no-fund");
  await npm("exec --no -- authhooks config push shop authhooks.json");
  env.AUTHHOOKS_KEY = (await npm("exec --no -- authhooks keys create shop --scopes publish")).stdout.trim();
  for (const script of ["migrate", "build", "typecheck"]) await npm(`run ${script}`);

  const command = ["node_modules/next/dist/bin/next", "start", "-H", HOST, "-p", String(port)];
  const server = spawn(process.execPath, command, { cwd: folder, env });
  onClose(() => server.kill("SIGKILL"));
  let output = "";
  for (const stream of [server.stdout, server.stderr]) stream.on("data", (chunk) => (output += chunk));
  await eventually(() => output.includes("Ready"), "Next.js is ready");

  const database = new pg.Client(env.DATABASE_URL);
  await database.connect();
  onClose(() => database.end());
  const sql = async (query, ...values) => (await database.query(query, values)).rows;
  return { stage, link, env, sql, output: () => output };
}
