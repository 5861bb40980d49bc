import * as archive from "./archive/operations.ts";
import { checkIn } from "./delivery/check-in.ts";
import * as intake from "./intake/operations.ts";
import { recordBefore } from "./monitoring/before-results.ts";
import * as stats from "./monitoring/stats.ts";
import * as people from "./people/operations.ts";
import * as interventions from "./resend/interventions.ts";
import * as replays from "./resend/replays.ts";
import * as access from "./settings/access.ts";
import * as configure from "./settings/configure.ts";
import { planTest } from "./settings/plan-test.ts";

/** All that a Worker can ask of an app's object. Each takes the `AppInstance`, then the caller's arguments. */
export const OPERATIONS = {
  checkIn,
  planTest,
  recordBefore,
  ...access,
  ...archive,
  ...configure,
  ...intake,
  ...interventions,
  ...people,
  ...replays,
  ...stats,
};

export type Operations = typeof OPERATIONS;
