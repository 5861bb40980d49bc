/** `npm start` in a clone: the service and examples/better-auth, as in a project from `init --example better-auth`. */
import { join } from "node:path";
import { dev } from "../src/cli/dev/dev.ts";
import { describeFailure } from "../src/cli/errors.ts";

process.chdir(join(import.meta.dirname, ".."));

try {
  await dev([process.execPath, "scripts/start/demo.ts"], {
    app: "shop",
    config: "examples/better-auth/authhooks.json",
  });
} catch (error) {
  console.error(`\nerror: ${describeFailure(error)}`);
  process.exitCode = 1;
}
