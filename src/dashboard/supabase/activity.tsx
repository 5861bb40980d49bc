/** What has been heard from Supabase, and what in the app each hook reaches. */
import type { ActivityView } from "../../api/supabase/activity.ts";
import type { AppDocument } from "../../config/app-config.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import { type HookName, MAIL_TYPES } from "../../supabase/hooks.ts";
import type { PageContext } from "../context.ts";
import { pagePath } from "../request/paths.ts";
import { Alert, Card, type Html, LinkButton, Table } from "../ui/blocks.tsx";
import { Time } from "../ui/values.tsx";

/** An older failure is still shown, but no longer as a warning. */
const RECENT_MS = 3_600_000;

/** `title` is the hook's name in Supabase's dashboard. */
const HOOKS: Record<HookName, { title: string; gives: string }> = {
  "before-user-created": { title: "Before User Created", gives: "Rules and handlers can refuse a sign-up" },
  "customize-access-token": { title: "Custom Access Token", gives: "Handlers can add claims, or refuse a token" },
  "send-email": { title: "Send Email", gives: "Mails go out from here, with retries" },
  "send-sms": { title: "Send SMS", gives: "Codes for phone numbers go to your handler" },
};

type Failure = ActivityView["last_signature_failure"];

function isRecent({ at }: { at: string }): boolean {
  return Date.now() - Date.parse(at) < RECENT_MS;
}

function LastFailure({ title, failure }: { title: string; failure: Failure }): Html | null {
  if (!failure) return null;
  const heading = (
    <>
      {title}, <Time at={failure.at} />
    </>
  );
  return (
    <Alert tone={isRecent(failure) ? "warn" : "idle"} title={heading}>
      {failure.cause}
    </Alert>
  );
}

export function Activity({ activity }: { activity: ActivityView }): Html {
  return (
    <>
      <LastFailure title="Last signature failure" failure={activity.last_signature_failure} />
      <LastFailure title="Last unknown hook" failure={activity.last_unknown_hook} />
      <Card flush title="Hooks" about="A hook's first call shows at once. After that, a time can be 6 minutes behind.">
        <Table columns={["Hook", "Last heard", "Last error"]} stacked>
          {activity.hooks.map(({ name, last_heard_at, last_error }) => (
            <tr>
              <td>
                <span class="name">{HOOKS[name].title}</span>
                <small>{HOOKS[name].gives}</small>
              </td>
              <td>
                <span class={`badge status ${last_heard_at ? "good" : "idle"}`}>
                  {last_heard_at ? <Time at={last_heard_at} /> : "Not heard yet"}
                </span>
              </td>
              <td>
                {last_error && (
                  <>
                    <span class={isRecent(last_error) ? "warn toned" : "muted"}>{last_error.cause}</span>
                    <small>
                      <Time at={last_error.at} />
                    </small>
                  </>
                )}
              </td>
            </tr>
          ))}
        </Table>
      </Card>
    </>
  );
}

/** Says which mails would fail if the hook Send Email were turned on now. */
export function UntakenMails({ c, config }: { c: PageContext; config: AppDocument }): Html {
  const taken = new Set(config.handlers.flatMap((handler) => subscribedTypes(config, handler).map(({ name }) => name)));
  const untaken = MAIL_TYPES.filter((type) => !taken.has(type));
  if (untaken.length === 0) return <p class="muted">Each kind of mail has a handler.</p>;
  return (
    <Alert
      tone="warn"
      title="Add a mail handler before you turn on Send Email"
      actions={c.var.viewer.canManage && <LinkButton href={pagePath(c, "new-mail")}>Send auth mails</LinkButton>}
    >
      Supabase then sends no mail itself, and no handler here takes {untaken.join(", ")}.
    </Alert>
  );
}

/** Supabase has no hook for a login, so such a rule would look as if it kept someone out, and would not. */
export function UnaskedRules({ config }: { config: AppDocument }): Html {
  const unasked = config.rules.filter(({ on }) => on.includes("login") && !on.includes("before_token_create"));
  return (
    <>
      {unasked.map(({ id }) => (
        <Alert tone="warn" title={`The rule "${id}" does not guard logins through Supabase`}>
          Supabase has no hook for a login. Have the rule check <code>before_token_create</code> too, and turn on Custom
          Access Token.
        </Alert>
      ))}
    </>
  );
}
