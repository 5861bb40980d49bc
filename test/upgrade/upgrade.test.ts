/** `npm run test:upgrade`: releases take turns on one installation, and run side by side as they do after a deploy. */

import { mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { after, describe } from "node:test";
import { Deployment } from "./deployment.ts";
import { upgradeFromFirstRelease } from "./from-0.1.0.ts";
import { upgradeFromSecondRelease } from "./from-0.2.0.ts";
import { messagesAcrossReleases } from "./messages.ts";
import { outboxRows } from "./outbox-rows.ts";
import { buildReleases } from "./releases.ts";
import { rollback } from "./rollback.ts";
import { rulesAcrossReleases } from "./rules.ts";
import { supabaseSource } from "./supabase.ts";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";
const folder = mkdtempSync(join(tmpdir(), "authhooks-upgrade-"));
after(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
const releases = await buildReleases(folder);

/** Gives a function that starts a release, with the `wrangler.toml` that it keeps through all later deploys. */
const installer = (release) => (context, variables) =>
  Deployment.create(context, { folder, releases, release, variables });

// These tests wait a good part of their time, so more of them run at once than there are cores.
describe("releases", { concurrency: 2 * availableParallelism() }, () => {
  upgradeFromFirstRelease(installer("0.1.0"));
  rollback(installer("0.2.0"));
  rulesAcrossReleases(installer("0.2.0"));
  upgradeFromSecondRelease(installer("0.2.0"));
  messagesAcrossReleases(installer("0.2.0"), releases);
  outboxRows(installer("0.2.0"), releases);
  supabaseSource(installer("0.2.0"));
});
