import { afterAll, afterEach, expect } from "vitest";
import { receiver } from "../support/receiver.ts";
import { openStage } from "./stage.ts";

export const QUICK_CUTOFF = { initial_seconds: 0.05, max_seconds: 0.1, give_up_after_seconds: 0.3 };

/** A stage for one test file. A script error or a CSP violation fails the test in which it happened. */
export async function useStage() {
  const stage = await openStage();
  afterAll(() => stage.close());
  afterEach(async () => {
    await stage.closePages();
    expect(stage.complaints.splice(0)).toEqual([]);
  });
  const { api } = stage;
  return {
    ...stage,
    listed: async (app, query = "") => (await api("GET", `${app}/events?${query}`)).events,
    decided: async (app, query = "") => (await api("GET", `${app}/decisions?${query}`)).decisions,
    keyFor: async (app, scope, name) => (await api("POST", `${app}/keys`, { scopes: [scope], name })).key,
    /** An app whose handlers have these ids and all answer 200. */
    async appWith(app, ids, fields = {}) {
      const hook = await receiver();
      const handlers = ids.map((id) => ({ id, url: `${hook.url}/${id}`, events: ["after_*"], ...fields }));
      await api("PUT", app, { handlers });
      return hook;
    },
  };
}
