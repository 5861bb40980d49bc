/** What must hold on every database. Each takes the function that opens a site there. */
import { access } from "./access.ts";
import { credentials } from "./credentials.ts";
import { ordering } from "./ordering.ts";
import { organizations } from "./organizations.ts";
import { outages } from "./outages.ts";
import { outbox } from "./outbox.ts";
import { outboxLimits } from "./outbox-limits.ts";
import { sessions } from "./sessions.ts";
import { users } from "./users.ts";

export function allScenarios(openSite) {
  const scenarios = [users, access, outages, sessions, organizations, credentials, outbox, outboxLimits, ordering];
  for (const scenario of scenarios) scenario(openSite);
}
