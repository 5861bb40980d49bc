import { createClient, type WebhooksBinding } from "authhooks/client";

export default {
  async fetch(_request: Request, env: { WEBHOOKS: WebhooksBinding }) {
    const client = createClient({ app: "shop", binding: env.WEBHOOKS });
    const payload = { user: { id: "kim" }, identities: [] };
    return Response.json(await client.before({ type: "before_user_create", payload }));
  },
};
