/** Walks through the apps of `shop.ts`, and calls `look(page, name)` on each page. */
import { fillTheDatabase } from "./shop.ts";
import { press } from "./stage.ts";

/** The same for pages that differ only in an id, a version or a filter. */
function nameOf(path) {
  return path
    .replace(/[?#].*/, "")
    .replace("/admin/apps/", "")
    .replace(/\/([\da-f-]{36}|\d+)(?=\/|$)/g, "/one")
    .replaceAll("/", "-");
}

/** Follows every link within the app, so that a new page is found without being listed here. */
async function crawl(page, app, look, unlinked) {
  const root = `/admin/apps/${app}`;
  const paths = new Map([root, ...unlinked.map((path) => `${root}/${path}`)].map((path) => [nameOf(path), path]));
  for (const [name, path] of paths) {
    await page.goto(path);
    await look(page, name);
    const links = page.locator(`a[href^="${root}/"]:not([href*=".ndjson"])`);
    for (const href of await links.evaluateAll((all) => all.map((link) => link.getAttribute("href")))) {
      if (!paths.has(nameOf(href))) paths.set(nameOf(href), href);
    }
  }
}

/** The pages outside any app, and the empty states. */
export async function tourOfNewApp(stage, options, look) {
  await look(await stage.visit("/admin", { ...options, token: null }), "login");
  const page = await stage.visit("/admin", options);
  await look(page, "apps");
  await page.goto("/admin/apps/gone");
  await look(page, "not-found");
  await crawl(page, "blog", look, ["search?q=nobody", "people?person=nobody"]);
  for (const way of ["supabase", "http"]) {
    await page.goto(`/admin/apps/blog?connect=${way}`);
    await look(page, `blog-connect-${way}`);
  }
  await page.goto("/admin/apps/blog/events?status=failed");
  await look(page, "blog-no-match");

  await page.goto("/admin/apps/blog/new-handler");
  await page.getByLabel("Id", { exact: true }).fill("My CRM");
  await page.getByLabel("URL").fill("crm");
  await press(page, "Add handler");
  await look(page, "blog-mistakes");
}

/** The pages of an app in use, and those that only a button leads to. */
export async function tourOfShop(stage, options, look) {
  const page = await stage.visit("/admin", options);
  await crawl(page, "shop", look, ["people?email=ada@shop.example"]);
  const buttons = {
    "": "Replay all failed",
    "/handlers/crm/test": "Send test",
    "/handlers/crm/secret": "Show secret",
    "/handlers/crm": "Save handler",
  };
  for (const [path, button] of Object.entries(buttons)) {
    await page.goto(`/admin/apps/shop${path}`);
    await press(page, button);
    await look(page, `shop-${button.toLowerCase().replaceAll(" ", "-")}`);
  }
}

/** The pages that say what background work is waiting for. */
export async function tourOfFullDatabase(stage, options, look) {
  const makeRoom = await fillTheDatabase(stage);
  const page = await stage.visit("/admin/apps/shop", options);
  await look(page, "full-overview");
  await page.goto("/admin/apps/shop/replays");
  await look(page, "full-replays");
  await makeRoom();
}
