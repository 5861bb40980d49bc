import type { Pages } from "../context.ts";
import { PREVIEW_SCRIPT, PREVIEW_STYLES } from "../messages/assets.ts";
import { BASE_STYLES } from "./base-styles.ts";
import { COMPONENT_STYLES } from "./component-styles.ts";
import { SCRIPT } from "./script.ts";

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">
<rect width="32" height="32" rx="8" fill="#4f46e5"/>
<g fill="none" stroke="#fff" stroke-width="2.6" stroke-linecap="round" stroke-linejoin="round">
<circle cx="20" cy="8.5" r="2.3"/><path d="M20 11v9a5.5 5.5 0 0 1-11 0v-3.5l3.2 2.7"/></g></svg>`;

/** They are strings in the bundle, so that a Worker which re-exports this one needs no asset configuration. */
const ASSETS = {
  "styles.css": { type: "text/css", text: BASE_STYLES + COMPONENT_STYLES + PREVIEW_STYLES },
  "script.js": { type: "text/javascript", text: SCRIPT + PREVIEW_SCRIPT },
  "icon.svg": { type: "image/svg+xml", text: ICON },
};

let fingerprint: string | undefined;

/** The address changes with the content, so a browser may keep it for good. */
export function assetPath(name: keyof typeof ASSETS): string {
  fingerprint ??= [...JSON.stringify(ASSETS)]
    .reduce((hash, character) => (Math.imul(hash, 31) + character.charCodeAt(0)) >>> 0, 0)
    .toString(36);
  return `/admin/assets/${name}?v=${fingerprint}`;
}

export function addAssets(pages: Pages): void {
  for (const [name, { type, text }] of Object.entries(ASSETS)) {
    const headers = {
      "content-type": `${type}; charset=utf-8`,
      "cache-control": "public, max-age=31536000, immutable",
    };
    pages.get(`/admin/assets/${name}`, (c) => c.body(text, 200, headers));
  }
}
