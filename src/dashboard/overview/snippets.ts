/** Code that connects an auth service to one app. */

/** It needs no migration, and a login does not depend on the service, so it can be pasted into a live app. */
export function betterAuthSnippet(origin: string, app: string): string {
  return `import { authhooks } from "authhooks/better-auth";
import { createClient } from "authhooks/client";

const client = createClient({
  app: ${JSON.stringify(app)},
  url: ${JSON.stringify(origin)},
  key: process.env.AUTHHOOKS_KEY!,
  timeoutMs: 12_000,
});

// Add it to your betterAuth({ plugins: [hooks] }).
export const hooks = authhooks(client, {
  before: ["before_user_create", "before_identity_update"], // sign-ups and changes of email address
  metadata: false, // so your database needs no migration
});`;
}

export function curlSnippet(origin: string, app: string): string {
  const url = `${origin}/v1/apps/${app}`;
  const headers = `-H "authorization: Bearer $AUTHHOOKS_KEY" -H "content-type: application/json"`;
  const payload = `"payload": {"user": {"id": "u1", "email": "kim@example.com"}, "identities": []}`;
  return `# Before you save a new user. Go on only if the status is 200.
curl -i ${url}/before \\
  ${headers} \\
  -d '{"type": "before_user_create", ${payload}}'

# After you have saved the user.
curl -i ${url}/events \\
  ${headers} -H "idempotency-key: sign-up-u1" \\
  -d '{"events": [{"type": "after_user_create", ${payload}}]}'`;
}
