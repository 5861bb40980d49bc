import { hasWeakAdminToken } from "../../api/auth.ts";
import type { PageContext } from "../context.ts";
import { Alert, type Html } from "../ui/blocks.tsx";

/** Only for the token's holder: anyone else would learn that it is worth guessing. */
export function WeakAdminToken({ c }: { c: PageContext }): Html | null {
  if (!c.var.viewer.isAdmin || !hasWeakAdminToken(c.env)) return null;
  return (
    <Alert tone="warn" title="ADMIN_TOKEN is under 24 characters">
      It opens every app, and could be guessed. Make one with <code>openssl rand -base64 32</code>, and set it with{" "}
      <code>wrangler secret put ADMIN_TOKEN</code>.
    </Alert>
  );
}
