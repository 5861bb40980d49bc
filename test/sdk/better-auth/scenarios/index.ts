/** What must hold on every database. Each takes the function that opens a site there. */
import { credentials } from "./credentials.ts";
import { organizations } from "./organizations.ts";
import { outages } from "./outages.ts";
import { outbox } from "./outbox.ts";
import { sessions } from "./sessions.ts";

export function allScenarios(openSite) {
  for (const scenario of [outages, sessions, organizations, credentials, outbox]) scenario(openSite);
}
