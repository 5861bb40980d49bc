/** `authhooks/better-auth`: the plugin for better-auth. */
export { type AuthhooksPlugin, authhooks } from "./better-auth/plugin.ts";
