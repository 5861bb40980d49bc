/** BullMQ behind a Node HTTP front, in a process of its own: a job is added, and answered once Redis has synced it. */
import { createHmac, randomUUID } from "node:crypto";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { Queue, Worker } from "bullmq";

const [socket, receiver] = process.argv.slice(2);
const connection = { path: socket };
const queue = new Queue("events", { connection });

function signedPost(app: string, id: string, body: string): Promise<void> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const headers = {
    "content-type": "application/json",
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": `v1,${createHmac("sha256", "benchmark").update(`${id}.${timestamp}.${body}`).digest("base64")}`,
    "x-authgear-body-signature": createHmac("sha256", "benchmark").update(body).digest("hex"),
  };
  return new Promise((resolve, reject) => {
    const post = request(`${receiver}/${app}/after`, { method: "POST", headers }, (response) =>
      response.resume().on("end", resolve),
    );
    post.on("error", reject).end(body);
  });
}

// The service's default cap on a handler's requests in flight.
const worker = new Worker<{ id: string }>(
  "events",
  ({ name, data }) => signedPost(name, data.id, JSON.stringify(data)),
  {
    connection,
    concurrency: 64,
  },
);
await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);

const server = createServer(async (incoming, response) => {
  if (incoming.method === "PATCH") {
    const { enabled } = (await json(incoming)) as { enabled: boolean };
    await (enabled ? queue.resume() : queue.pause());
    return void response.end();
  }
  const { app, events } = (await json(incoming)) as { app: string; events: object[] };
  for (const event of events) {
    const data = { version: 1, id: randomUUID(), ...event, context: { timestamp: Math.floor(Date.now() / 1000) } };
    await queue.add(app, data, { attempts: 30, backoff: { type: "exponential", delay: 5000 } });
  }
  response.end('{"ok":true}');
});
server.keepAliveTimeout = 0;
server.listen(0, "127.0.0.1", () => process.send?.(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));
