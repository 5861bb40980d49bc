/** Where the plugin's hooks stand among those of better-auth's other plugins. */
import type { AuthContext, BetterAuthPlugin } from "better-auth";

/** `nextCookies()` and its like, which hand an answer's cookies to a framework. */
const COOKIE_PLUGIN = /^(next|sveltekit|tanstack-start)-cookies/;

/**
 * Puts `hooks` behind all other plugins, whose hooks may still write, but ahead of cookie plugins at the end: those
 * must not hand on a cookie that a refusal takes back. Call it in `init`, and add the result to better-auth's plugins.
 */
export function placeLast(auth: AuthContext, hooks: BetterAuthPlugin["hooks"]): BetterAuthPlugin[] {
  const last = { id: "authhooks-finish", hooks };
  // better-auth's own copy of the app's list. `init` can otherwise only add to its end.
  const plugins = (auth.options.plugins ?? []) as BetterAuthPlugin[];
  const place = plugins.findLastIndex(({ id }) => !COOKIE_PLUGIN.test(id)) + 1;
  if (place === plugins.length) return [last];
  plugins.splice(place, 0, last);
  // If an earlier plugin has added plugins, better-auth goes on with another copy, which lacks `last`.
  const fallback = {
    id: "authhooks-fallback",
    get hooks(): BetterAuthPlugin["hooks"] {
      return (auth.options.plugins as BetterAuthPlugin[] | undefined)?.includes(last) ? undefined : hooks;
    },
  };
  return [fallback];
}
