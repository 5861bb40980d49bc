import { auth, hooks } from "./auth.ts";
import { receiver } from "./webhooks.ts";

export default {
  fetch: (request) => (new URL(request.url).pathname === "/webhooks" ? receiver.fetch(request) : auth.handler(request)),
  async scheduled() {
    await hooks.relayAll();
  },
} satisfies ExportedHandler;
