import { WorkerEntrypoint } from "cloudflare:workers";
import type { AfterCall } from "../../src/model/calls/calls.ts";
import { envelope, signedPost } from "./signed-post.ts";

export interface PlainEnv {
  RECEIVER: string;
  PLAIN_DB: D1Database;
  PLAIN_QUEUE: Queue<PlainMessage>;
}

export interface PlainMessage {
  key: number;
  id: string;
  body: string;
}

/** The obvious durable design: a D1 insert and a queue message for each event. */
export class Plain extends WorkerEntrypoint<PlainEnv> {
  async after({ events }: AfterCall): Promise<{ ok: boolean }> {
    for (const { type, payload } of events) {
      const { id, body } = envelope(type, payload);
      const insert = this.env.PLAIN_DB.prepare("INSERT INTO events (id, body, status) VALUES (?, ?, 'pending')");
      const { meta } = await insert.bind(id, body).run();
      await this.env.PLAIN_QUEUE.send({ key: meta.last_row_id, id, body });
    }
    return { ok: true };
  }
}

/** Sends a whole batch at once, then writes an attempt row and a status for each delivery in one D1 call. */
export async function consume({ messages }: MessageBatch<PlainMessage>, env: PlainEnv): Promise<void> {
  const attempt = env.PLAIN_DB.prepare("INSERT INTO attempts (event, status_code, at) VALUES (?, ?, ?)");
  const update = env.PLAIN_DB.prepare("UPDATE events SET status = 'delivered' WHERE key = ?");
  const writes = messages.map(async ({ body: { key, id, body } }) => {
    const { status } = await signedPost(`${env.RECEIVER}/after`, id, body);
    return [attempt.bind(key, status, Date.now()), update.bind(key)];
  });
  await env.PLAIN_DB.batch((await Promise.all(writes)).flat());
}
