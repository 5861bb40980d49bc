/** axe's rules, best practices included, on every page in both colour schemes, and the page's width on a phone. */
import axe from "axe-core";
import { expect, inject, test } from "vitest";
import { useStage } from "./fixture.ts";
import { breakTheGate, inventYesterday, openShop } from "./shop.ts";
import { PHONE } from "./stage.ts";
import { tourOfFullDatabase, tourOfNewApp, tourOfShop } from "./tour.ts";

const TOUR_MS = 600_000;
const COLOUR_RULES = ["color-contrast", "link-in-text-block"];
const stage = await useStage();
const receivers = inject("receiverOrigin");

async function violationsOn(page) {
  await page.evaluate(axe.source);
  await page.locator("details").evaluateAll((all) => all.map((folded) => folded.setAttribute("open", "")));
  const found = [];
  for (const [colorScheme, options] of Object.entries({ light: {}, dark: { runOnly: COLOUR_RULES } })) {
    await page.emulateMedia({ colorScheme });
    const violations = await page.evaluate(
      async (options) => (await globalThis.axe.run({ ...options, resultTypes: ["violations"] })).violations,
      options,
    );
    found.push(...violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${colorScheme}: ${id}: ${html}`)));
  }
  return found;
}

async function tooWideOnPhone(page) {
  const desktop = page.viewportSize();
  await page.setViewportSize(PHONE.viewport);
  const wide = await page
    .locator("html, .card, td")
    .evaluateAll((all) => all.filter((it) => it.scrollWidth > it.clientWidth).map((it) => it.textContent.slice(0, 60)));
  await page.setViewportSize(desktop);
  return wide.map((text) => `too wide for a phone: ${text}`);
}

async function audit(tour) {
  const names = [];
  const violations = [];
  await tour(stage, {}, async (page, name) => {
    names.push(name);
    const found = [...(await violationsOn(page)), ...(await tooWideOnPhone(page))];
    violations.push(...found.map((violation) => `${name}, ${violation}`));
  });
  return { names, violations };
}

test("the list of apps before there is one, where a fault that is put in is found", async () => {
  const page = await stage.visit("/admin");
  expect(await violationsOn(page)).toEqual([]);
  await page.locator("h1").evaluate((heading) => heading.style.setProperty("color", "#222"));
  expect(await violationsOn(page)).toEqual([expect.stringMatching(/^dark: color-contrast: <h1/)]);
});

test("an app in use, with a failing handler", { timeout: TOUR_MS }, async () => {
  await openShop(stage, receivers);
  await inventYesterday(stage);
  await breakTheGate(stage, receivers);
  const { names, violations } = await audit(tourOfShop);
  expect(violations).toEqual([]);
  expect(names).toEqual(
    expect.arrayContaining(["shop-events-one", "shop-decisions-one", "shop-history-one", "shop-erase"]),
  );
  expect(names).toEqual(
    expect.arrayContaining(["shop-rules-throwaway", "shop-handlers-mail-message", "shop-supabase"]),
  );
  expect((await audit(tourOfFullDatabase)).violations).toEqual([]);
});

test("a new app, and the pages outside apps", { timeout: TOUR_MS }, async () => {
  await stage.api("PUT", "blog", {});
  const { names, violations } = await audit(tourOfNewApp);
  expect(violations).toEqual([]);
  expect(names).toEqual(expect.arrayContaining(["blog-events", "blog-decisions", "blog-alerts", "blog-keys"]));
});
