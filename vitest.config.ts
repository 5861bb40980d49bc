import { availableParallelism } from "node:os";
import { cloudflareTest, readD1Migrations } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";
import { bundleService } from "./test/support/bundle-service.ts";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";

const LIBRARIES = [
  ...["zod", "@hono/zod-openapi", "p-limit", "fastest-levenshtein", "liquidjs"],
  ...["", "/d1", "/sqlite-core"].map((path) => `drizzle-orm${path}`),
  ...["", "/cookie", "/html", "/jsx", "/jsx/jsx-runtime", "/jsx/jsx-dev-runtime", "/secure-headers"].map(
    (path) => `hono${path}`,
  ),
];
const timeouts = { testTimeout: 60_000, hookTimeout: 120_000 };

const migrations = await readD1Migrations("migrations");

function inWorkerd(name, include, exclude = []) {
  const bindings = {
    ADMIN_TOKEN: "test-admin-token",
    ENCRYPTION_KEY: btoa("0123456789abcdef0123456789abcdef"),
    ALLOW_LOOPBACK_HANDLERS: "true",
    TEST_MIGRATIONS: migrations,
  };
  const miniflare = { d1Databases: ["DB_SECOND", "DB_THIRD", "DB_FOURTH", "AUTH_DB"], bindings };
  return {
    plugins: [
      bundleService,
      cloudflareTest({ main: "test/support/worker.ts", wrangler: { configPath: "wrangler.toml" }, miniflare }),
    ],
    test: {
      name,
      include,
      exclude,
      // Bundled once. Each test file would otherwise load these as hundreds of modules.
      deps: { optimizer: { ssr: { enabled: true, include: LIBRARIES } } },
      setupFiles: ["test/support/setup.ts"],
      // These tests wait a good part of their time, so there are more workers than cores.
      maxWorkers: availableParallelism() + 1,
      sequence: { groupOrder: 0 },
      ...timeouts,
    },
  };
}

export default defineConfig({
  test: {
    // An alarm or a courier may start just as a file's runner closes, and then cannot load the Worker.
    onUnhandledError: (error) => error.name !== "EnvironmentTeardownError",
    globalSetup: ["test/support/receiver-server.ts"],
    projects: [
      inWorkerd("workerd", ["test/{unit,service,sdk}/**/*.test.ts"], ["test/sdk/better-auth/**"]),
      inWorkerd("faults", ["test/faults/**/*.test.ts"]),
      inWorkerd("better-auth", ["test/sdk/better-auth/**/*.test.ts"]),
      // Several real Workers at once, started from Node.
      {
        test: {
          name: "system",
          include: ["test/system/**/*.test.ts"],
          maxWorkers: 2,
          sequence: { groupOrder: 1 },
          ...timeouts,
        },
      },
    ],
  },
});
