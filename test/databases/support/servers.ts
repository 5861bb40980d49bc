/** Starts the databases and the service once, for all stacks. */
import { createTestHarness } from "wrangler";
import { startMariaDb, startPostgres, startRedis } from "../../support/database-servers.ts";

export const ADMIN_TOKEN = "token";

async function startService() {
  const secrets = { ADMIN_TOKEN, ENCRYPTION_KEY: btoa("k".repeat(32)), ALLOW_LOOPBACK_HANDLERS: "true" };
  const harness = createTestHarness({ workers: [{ configPath: "wrangler.toml", secrets }] });
  const { url } = await harness.listen();
  await harness.getWorker().applyD1Migrations("DB");
  return { port: Number(url.port), stop: () => harness.close() };
}

export default async function setup(project) {
  const started = await Promise.allSettled([startPostgres(), startMariaDb(), startRedis(), startService()]);
  const stop = async () => void (await Promise.all(started.map(({ value }) => value?.stop())));
  const failed = started.find(({ status }) => status === "rejected");
  if (failed) {
    await stop();
    throw failed.reason;
  }
  const [postgres, mariadb, redis, service] = started.map(({ value }) => value.port);
  project.provide("ports", { postgres, mariadb, redis, service });
  return stop;
}
