import "./flat-prototypes.ts";
import { applyD1Migrations } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { afterEach, expect } from "vitest";
import { captureLogs } from "./logs.ts";
import { guardFetch } from "./platform/bindings.ts";
import { stopIntercepting } from "./platform/intercept.ts";
import { takeViolations } from "./platform/limits.ts";

captureLogs();
guardFetch();
for (const name of ["DB", "DB_SECOND", "DB_THIRD", "DB_FOURTH"])
  await applyD1Migrations(env[name], env.TEST_MIGRATIONS);

afterEach(() => {
  stopIntercepting();
  expect(takeViolations(), "Cloudflare's limits that the service went past").toEqual([]);
});
