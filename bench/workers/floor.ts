import { WorkerEntrypoint } from "cloudflare:workers";
import type { AfterCall, BeforeCall } from "../../src/model/calls/calls.ts";
import { envelope, signedPost } from "./signed-post.ts";

/** The least that a webhook sender can do: sign and POST. It checks nothing, stores nothing and never retries. */
export class Floor extends WorkerEntrypoint<{ RECEIVER: string }> {
  async before({ app, type, payload }: BeforeCall & { app: string }): Promise<{ ok: boolean; payload: unknown }> {
    const { id, body } = envelope(type, payload);
    const response = await signedPost(`${this.env.RECEIVER}/${app}/before`, id, body);
    return { ok: (await response.json<{ is_allowed: boolean }>()).is_allowed, payload };
  }

  async after({ app, events }: AfterCall & { app: string }): Promise<{ ok: boolean }> {
    for (const { type, payload } of events) {
      const { id, body } = envelope(type, payload);
      await signedPost(`${this.env.RECEIVER}/${app}/after`, id, body);
    }
    return { ok: true };
  }
}
