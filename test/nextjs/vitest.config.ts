import { defineConfig } from "vitest/config";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";
process.env.WRANGLER_LOG = "none";

export default defineConfig({
  test: {
    include: ["test/nextjs/*.test.ts"],
    globalSetup: ["test/support/receiver-server.ts"],
    testTimeout: 120_000,
    // The first hook installs Next.js and builds the example.
    hookTimeout: 900_000,
    expect: { poll: { timeout: 60_000, interval: 100 } },
  },
});
