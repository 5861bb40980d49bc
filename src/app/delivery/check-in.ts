import type { AppInstance } from "../instance.ts";
import type { Backlog } from "./backlog.ts";
import { claim } from "./claim.ts";
import { disableIfGone } from "./gone.ts";
import type { CheckIn, Claim } from "./protocol.ts";
import { settle } from "./results.ts";

const FORMATS_OF_VERSION_1: readonly string[] = ["authgear", "skygear", "skygear-next", "gel"];

/** For a moment after a deploy, a consumer of version 1 may come. It knows no sealed URL, new format or declaration. */
function canServe({ config }: Backlog, { courier, handler: key }: CheckIn): boolean {
  const handler = config.handler(key);
  if (courier !== undefined || !handler) return true;
  const declares = config.current.settings.event_types.some((entry) => typeof entry !== "string");
  return !declares && !handler.sealedUrl && FORMATS_OF_VERSION_1.includes(handler.format);
}

/** A courier's one call: its results are recorded, and it is given what is due, in one transaction. */
export async function checkIn(instance: AppInstance, visit: CheckIn): Promise<Claim | undefined> {
  await instance.nextTick();
  // A courier can outlive its app.
  if (!instance.state.config.find()) return undefined;
  const serves = visit.idleRequests + (visit.reserve ?? 0) > 0 && canServe(instance.backlog, visit);
  // One that cannot take work stays awaited, or it would be sent for again at once, and again.
  if (serves) instance.state.dispatcher.noteCheckIn(visit);
  const claimed = instance.transact((backlog, now) => {
    backlog.stirred.add(visit.handler);
    settle(backlog, visit.handler, visit.reports, now);
    return serves ? claim(backlog, visit, now) : undefined;
  });
  return claimed ?? disableIfGone(instance, visit.handler);
}
