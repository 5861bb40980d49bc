import type { AppInstance } from "../instance.ts";
import { claim } from "./claim.ts";
import type { CheckIn, Claim } from "./protocol.ts";
import { settle } from "./results.ts";

export function checkIn(instance: AppInstance, visit: CheckIn): Claim | undefined {
  // A ticket can outlive its app.
  if (!instance.state.config.find()) return undefined;
  return instance.transact((backlog, now) => {
    backlog.stirred.add(visit.handler);
    if (visit.ticket !== undefined && !instance.state.tickets.admit(backlog, visit)) return undefined;
    settle(backlog, visit.handler, visit.reports, now);
    return claim(backlog, visit, now);
  });
}
