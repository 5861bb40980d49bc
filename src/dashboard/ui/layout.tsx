import { html } from "hono/html";
import type { Child } from "hono/jsx";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { assetPath } from "../assets/index.ts";
import type { PageContext, Viewer } from "../context.ts";
import { appPage } from "../request/paths.ts";
import { takeNotice } from "../request/session.ts";
import { Alert, type Html } from "./blocks.tsx";

const TABS = ["Overview", "Events", "Handlers", "Replays", "History", "Settings", "Keys"] as const;
type Tab = (typeof TABS)[number];

interface Page {
  title: string;
  tab?: Tab;
  status?: number;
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

function TopBar({ app, viewer, tab }: { app?: string; viewer: Viewer; tab?: Tab }): Html {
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
          </>
        )}
        <form method="post" action="/admin/logout">
          <span class="muted wide">{role}</span>
          <button type="submit">Sign out</button>
        </form>
      </div>
      {app && <Tabs app={app} viewer={viewer} current={tab} />}
    </header>
  );
}

export async function render(c: PageContext, { title, tab, status = 200 }: Page, content: Child): Promise<Response> {
  const viewer: Viewer | undefined = c.var.viewer;
  const app = viewer?.app ?? c.req.param("app");
  const notice = takeNotice(c);
  const page = (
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
        {viewer && <TopBar app={app} viewer={viewer} tab={tab} />}
        <main id="content">
          {notice && <Alert tone="good">{notice}</Alert>}
          {content}
        </main>
      </body>
    </html>
  );
  return c.html(html`<!doctype html>${page}`, status as ContentfulStatusCode, { "cache-control": "no-store" });
}
