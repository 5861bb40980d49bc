import { defineConfig } from "vitest/config";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";
process.env.WRANGLER_LOG = "error";

export default defineConfig({
  test: {
    include: ["test/languages/*.test.ts"],
    testTimeout: 60_000,
    // The first run installs and compiles.
    hookTimeout: 600_000,
    expect: { poll: { timeout: 30_000, interval: 100 } },
  },
});
