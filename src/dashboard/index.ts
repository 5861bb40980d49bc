import { Hono, type MiddlewareHandler } from "hono";
import { secureHeaders } from "hono/secure-headers";
import { readBody } from "../api/request.ts";
import type { Api } from "../api/route.ts";
import { ServiceError } from "../model/errors.ts";
import { addKeysPage } from "./access/keys-page.tsx";
import { addLoginPage } from "./access/login-page.tsx";
import { addAlertsPage } from "./alerts/page.tsx";
import { addAppsPage } from "./apps/list-page.tsx";
import { addSettingsPage } from "./apps/settings-page.tsx";
import { addAssets } from "./assets/index.ts";
import type { PageEnv, Pages } from "./context.ts";
import { addDecisionPage } from "./decisions/decision-page.tsx";
import { addDecisionsPage } from "./decisions/list-page.tsx";
import { showError } from "./error-page.tsx";
import { addEventPage } from "./events/event-page.tsx";
import { addEventsPage } from "./events/list-page.tsx";
import { addFilterMatches } from "./handlers/filter-matches.ts";
import { addHandlerPage } from "./handlers/handler-page.tsx";
import { addHandlersPage } from "./handlers/list-page.tsx";
import { addNewHandlerPage } from "./handlers/new-page.tsx";
import { addHandlerSecretPage } from "./handlers/secret-page.tsx";
import { addHandlerSwitches } from "./handlers/switches.tsx";
import { addHandlerTestPage } from "./handlers/test-page.tsx";
import { addHistoryPage } from "./history/list-page.tsx";
import { addVersionPage } from "./history/version-page.tsx";
import { addMessagePages } from "./messages/message-page.tsx";
import { addMessagePreview, isPreviewPath, previewHeaders } from "./messages/preview.tsx";
import { addCopiesSwitch } from "./overview/copies.tsx";
import { addOverviewPage } from "./overview/page.tsx";
import { addErasePage } from "./people/erase-page.tsx";
import { addSearch } from "./people/search.tsx";
import { addTimelinePage } from "./people/timeline-page.tsx";
import { addReplaysPage } from "./replays/list-page.tsx";
import { createApiClient } from "./request/api-client.ts";
import { sessionToken, viewerOf } from "./request/session.ts";
import { addDecisionActions } from "./rules/from-decision.tsx";
import { addRulesPage } from "./rules/list-page.tsx";
import { addRulePage } from "./rules/rule-page.tsx";
import { addSupabasePage } from "./supabase/page.tsx";

const SELF = ["'self'"];
const NONE = ["'none'"];

const SECURITY_HEADERS = {
  contentSecurityPolicy: {
    defaultSrc: NONE,
    scriptSrc: SELF,
    styleSrc: SELF,
    imgSrc: SELF,
    connectSrc: SELF,
    frameSrc: SELF,
    formAction: SELF,
    baseUri: NONE,
    frameAncestors: NONE,
  },
  // Under `no-referrer` a browser sends `Origin: null` with our own forms.
  referrerPolicy: "same-origin",
  xFrameOptions: "DENY",
  // That is for the owner of the domain to decide.
  strictTransportSecurity: false,
};

/** SameSite alone would trust every other Worker under the same workers.dev subdomain. */
const readOwnForm: MiddlewareHandler<PageEnv> = async (c, next) => {
  const writes = !["GET", "HEAD"].includes(c.req.method);
  if (writes && c.req.header("origin") !== new URL(c.req.url).origin) {
    throw new ServiceError("AccessDenied", "This form was not sent from the dashboard itself, so nothing was done.");
  }
  c.set("form", new URLSearchParams(writes ? new TextDecoder().decode(await readBody(c.req.raw)) : ""));
  await next();
};

/** The token is checked on every request, so revoking a key or changing `ADMIN_TOKEN` ends its sessions. */
function requireSession(api: Api): MiddlewareHandler<PageEnv> {
  return async (c, next) => {
    const token = (await sessionToken(c)) ?? "";
    c.set("viewer", await viewerOf(c.env, token));
    c.set("api", createApiClient(api, c, token));
    await next();
  };
}

export function createDashboard(api: Api): Pages {
  const pages: Pages = new Hono({ strict: false });
  pages.get("/", (c) => c.redirect("/admin"));
  const pageHeaders = secureHeaders(SECURITY_HEADERS);
  pages.use((c, next) => (isPreviewPath(c.req.path) ? previewHeaders : pageHeaders)(c, next));
  addAssets(pages);
  pages.use(readOwnForm);
  addLoginPage(pages);

  pages.use(requireSession(api));
  addAppsPage(pages);
  addOverviewPage(pages);
  addCopiesSwitch(pages);
  addSearch(pages);
  addTimelinePage(pages);
  addErasePage(pages);
  addDecisionsPage(pages);
  addDecisionPage(pages);
  addEventsPage(pages);
  addEventPage(pages);
  addRulesPage(pages);
  addRulePage(pages);
  addDecisionActions(pages);
  addHandlersPage(pages);
  addNewHandlerPage(pages);
  addHandlerPage(pages);
  addHandlerSwitches(pages);
  addFilterMatches(pages);
  addHandlerTestPage(pages);
  addHandlerSecretPage(pages);
  addMessagePages(pages);
  addMessagePreview(pages);
  addAlertsPage(pages);
  addReplaysPage(pages);
  addHistoryPage(pages);
  addVersionPage(pages);
  addSettingsPage(pages);
  addSupabasePage(pages);
  addKeysPage(pages);

  pages.notFound((c) => showError(c, new ServiceError("RouteNotFound", "There is no page at this address.")));
  pages.onError((error, c) => showError(c, error));
  return pages;
}
