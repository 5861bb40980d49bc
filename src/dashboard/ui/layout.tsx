import { html } from "hono/html";
import type { Child } from "hono/jsx";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { assetPath } from "../assets/index.ts";
import type { PageContext, Viewer } from "../context.ts";
import { takeNotices } from "../request/notices.ts";
import { appPage } from "../request/paths.ts";
import { Alert, type Html } from "./blocks.tsx";

const TABS = [
  "Overview",
  "Decisions",
  "Events",
  "Rules",
  "Handlers",
  "Alerts",
  "Replays",
  "History",
  "Settings",
  "Keys",
] as const;
type Tab = (typeof TABS)[number];

interface Page {
  title: string;
  tab?: Tab;
  status?: number;
  /** What the search box shows. */
  search?: string;
}

export function Brand(): Html {
  return (
    <span class="brand">
      <img src={assetPath("icon.svg")} alt="" width="26" height="26" />
      authhooks
    </span>
  );
}

function Tabs({ app, viewer, current }: { app: string; viewer: Viewer; current?: Tab }): Html {
  return (
    <nav class="tabs" aria-label="App">
      {TABS.filter((tab) => tab !== "Keys" || viewer.isAdmin).map((tab) => (
        <a
          href={tab === "Overview" ? appPage(app) : appPage(app, tab.toLowerCase())}
          aria-current={tab === current ? "page" : undefined}
        >
          {tab}
        </a>
      ))}
    </nav>
  );
}

function SearchBox({ app, text }: { app: string; text?: string }): Html {
  const label = "Email, user id, event id or request id";
  return (
    <form class="search" action={appPage(app, "search")}>
      <input
        type="search"
        name="q"
        value={text}
        aria-label={label}
        placeholder={label}
        required
        autocapitalize="off"
        spellcheck={false}
      />
      <button type="submit">Find</button>
    </form>
  );
}

function TopBar({ app, viewer, page: { tab, search } }: { app?: string; viewer: Viewer; page: Page }): Html {
  const role = viewer.isAdmin ? "Admin" : viewer.canManage ? "Manage key" : "Read-only key";
  return (
    <header class="top">
      <div class="bar">
        <a href="/admin">
          <Brand />
        </a>
        {app && (
          <>
            <span class="muted">/</span>
            <a class="crumb" href={appPage(app)}>
              {app}
            </a>
            <SearchBox app={app} text={search} />
          </>
        )}
        <form class="account" method="post" action="/admin/logout">
          <span class="muted wide">{role}</span>
          <button type="submit">Sign out</button>
        </form>
      </div>
      {app && <Tabs app={app} viewer={viewer} current={tab} />}
    </header>
  );
}

export async function render(c: PageContext, page: Page, content: Child): Promise<Response> {
  const { title, status = 200 } = page;
  const viewer: Viewer | undefined = c.var.viewer;
  const app = viewer?.app ?? c.req.param("app");
  const { notice, warnings = [] } = takeNotices(c);
  const document = (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>{[title, app, "authhooks"].filter(Boolean).join(" · ")}</title>
        <link rel="icon" href={assetPath("icon.svg")} />
        <link rel="stylesheet" href={assetPath("styles.css")} />
        <script src={assetPath("script.js")} defer />
      </head>
      <body>
        <a class="skip" href="#content">
          Skip to content
        </a>
        {viewer && <TopBar app={app} viewer={viewer} page={page} />}
        <main id="content">
          {notice && <Alert tone="good">{notice}</Alert>}
          {warnings.map((warning) => (
            <Alert tone="warn">{warning}</Alert>
          ))}
          {content}
        </main>
      </body>
    </html>
  );
  return c.html(html`<!doctype html>${document}`, status as ContentfulStatusCode, { "cache-control": "no-store" });
}
