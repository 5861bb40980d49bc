import { type DriverEnv, drive } from "./driver.ts";

export { Floor } from "./floor.ts";

export default {
  fetch: async (request, env) => Response.json(await drive(env, await request.json())),
} satisfies ExportedHandler<DriverEnv>;
