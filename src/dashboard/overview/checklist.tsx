/** The steps of setting an app up. Each is ticked from the configuration and the stats, so nothing is stored for it. */
import { getCookie, setCookie } from "hono/cookie";
import type { Child } from "hono/jsx";
import type { AppDocument } from "../../config/app-config.ts";
import { ServiceError } from "../../model/errors.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import type { EventType } from "../../model/events/declaration.ts";
import { type PageContext, type Pages, param } from "../context.ts";
import { readConfig } from "../request/api-client.ts";
import { redirectWithNotice } from "../request/notices.ts";
import { pagePath } from "../request/paths.ts";
import { COOKIE } from "../request/session.ts";
import { Card, type Html, LinkButton } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { Connect, connectPath } from "./connect.tsx";

/** The ids of the apps whose checklist this browser hides. */
const HIDDEN_COOKIE = "authhooks_hidden_checklists";
/** So that the cookie stays within a browser's 4,096 bytes. */
const MAX_HIDDEN = 50;
const YEAR_SECONDS = 365 * 86_400;

interface Props {
  c: PageContext;
  config: AppDocument;
  seenCall: boolean;
}

interface Step {
  title: string;
  isDone: boolean;
  /** Shown until the step is done. */
  about?: string;
  actions?: Child;
  children?: Child;
}

function hiddenApps(c: PageContext): string[] {
  return getCookie(c, HIDDEN_COOKIE, "host")?.split(".") ?? [];
}

/** Whether there is a rule or a handler, and so anything to count. */
export function hasWork({ rules, handlers }: AppDocument): boolean {
  return rules.length + handlers.length > 0;
}

function stepsOf({ c, config, seenCall }: Props): Step[] {
  const taken = config.handlers.flatMap((handler) => (handler.enabled ? subscribedTypes(config, handler) : []));
  const takes = (wanted: (type: EventType) => boolean): boolean => taken.some(wanted);
  const link = (text: string, page: string): Child =>
    c.var.viewer.canManage && <LinkButton href={pagePath(c, page)}>{text}</LinkButton>;
  const isConnected = seenCall || Boolean(config.sources?.supabase);
  const showsHow = !isConnected || c.req.query("connect") !== undefined;
  return [
    {
      title: "Connect your auth service",
      isDone: isConnected,
      children: showsHow ? <Connect c={c} /> : undefined,
      actions: !showsHow && <a href={connectPath(c, config.sources?.supabase ? "supabase" : undefined)}>Show how</a>,
    },
    {
      title: "First call seen",
      isDone: seenCall,
      about: "Sign up once in your app. This step ticks itself when the call arrives.",
    },
    {
      title: "Add a rule",
      isDone: config.rules.length > 0 || takes(({ blocking }) => blocking),
      about: "Refuse throw-away email addresses, allow only your domains, or stop a flood of sign-ups.",
      actions: link("Add a rule", "rules"),
    },
    {
      title: "Send mails",
      isDone: takes(({ secret_fields }) => secret_fields.length > 0),
      about: "Password resets, verifications and magic links go out through your mail provider, with retries.",
      actions: link("Send auth mails", "new-mail"),
    },
    {
      title: "Set up alerts",
      isDone: takes(({ family }) => family === "alerts"),
      about: "Hear in a chat channel when a handler or a mail provider fails.",
      actions: link("Set up alerts", "alerts"),
    },
  ];
}

export function Checklist(props: Props): Html | null {
  const { c, config } = props;
  const { canManage } = c.var.viewer;
  const steps = stepsOf(props);
  const done = steps.filter(({ isDone }) => isDone).length;
  const isAskedFor = c.req.query("connect") !== undefined;
  // Without a rule or a handler, the overview has nothing else to show.
  const canHide = canManage && hasWork(config);
  const isHidden = canHide && hiddenApps(c).includes(param(c, "app"));
  if (!isAskedFor && (!canManage || isHidden || done === steps.length)) return null;
  const hide = canHide && (
    <Action to={pagePath(c, "hide-checklist")} label="Hide the checklist">
      Hide
    </Action>
  );
  return (
    <Card flush title="Set up this app" about={`${done} of ${steps.length} steps are done.`} actions={hide}>
      <ol class="checklist">
        {steps.map(({ title, isDone, about, actions, children }) => (
          <li class={isDone ? "done" : undefined}>
            <div class="spread">
              <div>
                <h3>
                  {title}
                  <span class="unseen">{isDone ? ": done" : ": to do"}</span>
                </h3>
                {!isDone && about && <small>{about}</small>}
              </div>
              {(!isDone || !about) && actions}
            </div>
            {children}
          </li>
        ))}
      </ol>
    </Card>
  );
}

export function addChecklistSwitch(pages: Pages): void {
  pages.post("/admin/apps/:app/hide-checklist", async (c) => {
    // This stores nothing, so the API is not asked to write. A read checks that the viewer may see the app.
    await readConfig(c);
    if (!c.var.viewer.canManage) throw new ServiceError("AccessDenied", "A read-only key has no checklist to hide.");
    const apps = [...new Set([...hiddenApps(c), param(c, "app")])].slice(-MAX_HIDDEN);
    setCookie(c, HIDDEN_COOKIE, apps.join("."), { ...COOKIE, maxAge: YEAR_SECONDS });
    return redirectWithNotice(c, pagePath(c), "This browser no longer shows the checklist.");
  });
}
