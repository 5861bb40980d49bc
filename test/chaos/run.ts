/** `npm run test:chaos -- [--long] [--seed N]`. The last line is the figures, as JSON. */
import { parseArgs } from "node:util";
import { DevServer } from "../support/dev-server.ts";
import { SPARE_DATABASES, smallLimitFor } from "./databases.ts";
import { runKills } from "./kills.ts";

const { values } = parseArgs({
  options: { long: { type: "boolean" }, seed: { type: "string", default: "1" } },
});
const size = values.long ? { events: 10_000, kills: 20 } : { events: 600, kills: 3 };

// The service has a process group of its own, which Ctrl-C does not reach. It is killed on exit.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));

const server = await DevServer.create(SPARE_DATABASES);
try {
  server.variables = smallLimitFor(size.events);
  await server.start();
  await runKills(server, { seed: Number(values.seed), ...size });
} catch (error) {
  const lines = server.output.split("\n").filter((line) => !line.includes("[wrangler:info]"));
  console.error(lines.slice(-30).join("\n"), error);
  process.exitCode = 1;
} finally {
  await server.remove();
}
// A round that failed leaves its callers running.
process.exit();
