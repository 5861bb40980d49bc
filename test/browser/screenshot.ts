/**
 * Writes docs/dashboard.png from a made-up shop: `node test/browser/screenshot.ts`.
 * Given a folder, it also writes every page there, light, dark and on a phone.
 */
import { startReceiverServer } from "../support/receiver-server.ts";
import { breakTheGate, inventYesterday, openShop } from "./shop.ts";
import { openStage } from "./stage.ts";
import { tourOfFullDatabase, tourOfNewApp, tourOfShop } from "./tour.ts";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";

const [folder] = process.argv.slice(2);
const receivers = await startReceiverServer();
const stage = await openStage();

async function shootEveryPage(look, options) {
  for (const tour of [tourOfNewApp, tourOfShop, tourOfFullDatabase]) {
    await tour(stage, options, (page, name) =>
      page.screenshot({ path: `${folder}/${look}-${name}.png`, fullPage: true }),
    );
  }
  await stage.closePages();
}

try {
  await openShop(stage, receivers.origin);
  await inventYesterday(stage);
  const viewport = { width: 1200, height: 900 };
  await (await stage.visit("/admin/apps/shop", { viewport })).screenshot({
    path: "docs/dashboard.png",
    fullPage: true,
  });
  if (folder) {
    await breakTheGate(stage, receivers.origin);
    await shootEveryPage("light", { viewport: { width: 1200, height: 600 } });
    await shootEveryPage("dark", { viewport: { width: 1200, height: 600 }, colorScheme: "dark" });
    await shootEveryPage("phone", { viewport: { width: 375, height: 700 } });
  }
} finally {
  await stage.close();
  receivers.close();
}
