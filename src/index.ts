import { consume } from "./after/consumer.ts";
import { sweep } from "./after/sweep.ts";
import { createApi } from "./api/index.ts";
import { warmUp } from "./api/warm-up.ts";
import type { Pages } from "./dashboard/context.ts";
import { createDashboard } from "./dashboard/index.ts";
import type { Env } from "./platform/env.ts";

export { Webhooks } from "./api/rpc.ts";
export { AppObject } from "./app-object.ts";

const DASHBOARD_URL = /^https?:\/\/[^/]+\/(?:admin(?:\/|\?|$)|\?|$)/;

const api = createApi();
warmUp(api);
/** Made on first use: most isolates only ever serve sign-ins and deliveries. */
let dashboard: Pages | undefined;

const worker: ExportedHandler<Env> = {
  fetch(request, env, ctx) {
    if (!DASHBOARD_URL.test(request.url)) return api.fetch(request, env, ctx);
    dashboard ??= createDashboard(api);
    return dashboard.fetch(request, env, ctx);
  },
  queue: (batch, env) => consume(batch, env),
  scheduled: (controller, env) => sweep(env, controller.scheduledTime),
};

export default worker;
