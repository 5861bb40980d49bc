/** A real HTTP server on loopback that plays every handler. Tests script it through `receiver.ts`. */
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { PROVIDERS } from "./providers.ts";

function chooseReply(hook, text) {
  const special = hook.replies.find(({ when }) => when !== undefined && text.includes(when));
  if (special) return special;
  const ordinary = hook.replies.filter(({ when }) => when === undefined);
  return ordinary[Math.min(hook.answered++, ordinary.length - 1)] ?? {};
}

function bodyOf({ json, base64, body = "" }) {
  if (json !== undefined) return JSON.stringify(json);
  return base64 === undefined ? body : Buffer.from(base64, "base64");
}

async function play(hook, request, response, bytes) {
  const body = bytes.toString();
  const record = { method: request.method, path: request.url, headers: request.headers, body, at: Date.now() };
  hook.requests.push(Object.assign(record, { inFlight: ++hook.inFlight }));
  const end = () => {
    if (record.endedAt === undefined) hook.inFlight--;
    record.endedAt ??= Date.now();
  };
  response.on("close", end);

  const chosen = chooseReply(hook, body);
  const reply = { ...chosen, ...PROVIDERS[chosen.as]?.({ ...record, json: JSON.parse(body) }, hook.seen) };
  if (reply.accepted) record.accepted = true;
  if (reply.delayMs) await sleep(reply.delayMs);
  if (reply.hang) await new Promise((resolve) => hook.held.push(resolve));
  if (reply.drop) return request.socket.destroy();
  record.status = reply.status ?? 200;
  response.writeHead(record.status, reply.headers);
  if (reply.stallBody) return response.write(bodyOf(reply));
  if (reply.endless) {
    const pour = () => !response.destroyed && response.write("x".repeat(65_536), pour);
    return pour();
  }
  end();
  response.end(reply.echo ? JSON.stringify({ headers: request.headers, body }) : bodyOf(reply));
}

export async function startReceiverServer() {
  const hooks = new Map();
  const server = createServer(async (request, response) => {
    const bytes = await buffer(request).catch(() => undefined);
    if (!bytes) return;
    const [, kind, id, action] = request.url.split(/[/?]/);
    const hook = hooks.get(id) ?? { replies: [], answered: 0, requests: [], inFlight: 0, held: [], seen: new Map() };
    hooks.set(id, hook);
    if (kind !== "control") return play(hook, request, response, bytes);
    if (action === "replies") Object.assign(hook, { replies: JSON.parse(bytes.toString()), answered: 0 });
    if (action === "release") for (const release of hook.held.splice(0)) release();
    response.end(JSON.stringify(action === "requests" ? hook.requests : hook.requests.length));
  });
  // Closing an idle connection races with the next request on it, which would show as a failed attempt.
  server.keepAliveTimeout = 0;
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const close = () => server.close().closeAllConnections();
  return { origin: `http://127.0.0.1:${server.address().port}`, close };
}

export default async function setup(project) {
  const { origin, close } = await startReceiverServer();
  project.provide("receiverOrigin", origin);
  return close;
}
