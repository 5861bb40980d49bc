import { expect } from "vitest";
import { parsePlainJson } from "../../../../src/model/json/json.ts";
import { serviceWorker } from "../../../support/harness.ts";

/** The service's part of a site's host, for tests on Node. `send(path, init)` reaches the service. */
export function serviceOver(send) {
  async function api(method, path, body) {
    const headers = { authorization: `Bearer ${serviceWorker.secrets.ADMIN_TOKEN}` };
    const response = await send(`/v1/apps/${path}`, { method, headers, body: JSON.stringify(body) });
    return { ok: response.ok, status: response.status, ...parsePlainJson(await response.text()) };
  }
  return {
    async createApp(document) {
      const id = crypto.randomUUID();
      expect((await api("PUT", id, document)).error).toBeUndefined();
      return { id, api: (method, path, body) => api(method, id + path, body) };
    },
    call: (method, { app, ...call }) => api("POST", `${app}/${method === "before" ? "before" : "events"}`, call),
  };
}
