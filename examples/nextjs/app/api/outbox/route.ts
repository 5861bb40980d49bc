/** For a cron job. It sends the events that an outage left in the outbox, even while nobody visits the app. */
import { constantTimeEqual } from "better-auth/crypto";
import { hooks } from "@/lib/auth";
import { setting } from "@/lib/settings";

export async function GET(request: Request): Promise<Response> {
  const isCron = constantTimeEqual(request.headers.get("authorization") ?? "", `Bearer ${setting("CRON_SECRET")}`);
  return isCron ? Response.json(await hooks.relayAll()) : new Response("Send CRON_SECRET.", { status: 401 });
}
