import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";
process.env.WRANGLER_LOG = "none";

const stacks = ["postgres", "mariadb"].flatMap((server) =>
  ["pool", "drizzle"].flatMap((driver) =>
    [true, false].map((hasTransactions) => ({ server, driver, hasTransactions })),
  ),
);

// These tests wait a good part of their time, so there are more workers than cores.
const shared = { testTimeout: 120_000, hookTimeout: 120_000, maxWorkers: availableParallelism() + 2 };

export default defineConfig({
  test: {
    globalSetup: ["test/support/receiver-server.ts", "test/databases/support/servers.ts"],
    silent: "passed-only",
    projects: stacks.map((stack) => ({
      test: {
        name: `${stack.server}-${stack.driver}${stack.hasTransactions ? "" : "-no-transactions"}`,
        include: ["test/databases/*.test.ts"],
        provide: { stack },
        ...shared,
      },
    })),
  },
});
