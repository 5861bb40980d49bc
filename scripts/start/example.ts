import { randomBytes } from "node:crypto";
import { registerHooks } from "node:module";

/** Runs the example's server in this process, on the SDK's source, and gives its origin. */
export async function startExample(): Promise<string> {
  registerHooks({
    resolve(specifier, context, next) {
      const entry = /^authhooks\/(.+)/.exec(specifier)?.[1];
      return next(entry ? new URL(`../../src/sdk/${entry}.ts`, import.meta.url).href : specifier, context);
    },
  });
  process.env.BETTER_AUTH_SECRET ??= randomBytes(32).toString("hex");
  // The example keeps its database in the current folder. Git ignores this one.
  process.chdir(".wrangler");
  return (await import("../../examples/better-auth/app/server.ts")).origin;
}
