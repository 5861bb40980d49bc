/** How to connect each kind of auth service to the app. */
import { type PageContext, param } from "../context.ts";
import { pagePath, withQuery } from "../request/paths.ts";
import { type Html, LinkButton, Switch } from "../ui/blocks.tsx";
import { Action } from "../ui/fields.tsx";
import { Copyable } from "../ui/values.tsx";
import { betterAuthSnippet, curlSnippet } from "./snippets.ts";

interface Props {
  c: PageContext;
}

function originOf(c: PageContext): string {
  return new URL(c.req.url).origin;
}

function NeedsKey({ c }: Props): Html {
  const { isAdmin } = c.var.viewer;
  return (
    <div class="spread">
      <p>
        Put an API key with the scope <code>publish</code> in your auth service's variable <code>AUTHHOOKS_KEY</code>.
        {!isAdmin && " Only the admin can create one."}
      </p>
      {isAdmin && (
        <Action to={pagePath(c, "keys")} fields={{ name: "auth service", scopes: "publish" }}>
          Create an API key
        </Action>
      )}
    </div>
  );
}

function BetterAuth({ c }: Props): Html {
  return (
    <>
      <NeedsKey c={c} />
      <p>Install the package authhooks as its README says, since it is not on npm. Then add this to your app:</p>
      <Copyable id="snippet" text={betterAuthSnippet(originOf(c), param(c, "app"))} />
      <small>
        While this service is down, logins go on, sign-ups and changes of email address fail, and events are lost. To
        keep the events, add <code>outbox: true</code> later, and run better-auth's migration before you deploy that. On
        Workers, use a service binding in place of <code>url</code> and <code>key</code>.
      </small>
    </>
  );
}

function Supabase({ c }: Props): Html {
  return (
    <>
      <div class="spread">
        <p>Supabase needs no code. Its Auth Hooks get this URL, and this app gets their secret.</p>
        <LinkButton href={pagePath(c, "supabase")}>Connect Supabase</LinkButton>
      </div>
      <Copyable id="snippet" text={`${originOf(c)}/v1/apps/${param(c, "app")}/sources/supabase`} />
    </>
  );
}

function Http({ c }: Props): Html {
  return (
    <>
      <NeedsKey c={c} />
      <Copyable id="snippet" text={curlSnippet(originOf(c), param(c, "app"))} />
      <small>These calls are real: the app's handlers hear of the made-up user.</small>
    </>
  );
}

const WAYS = [
  { id: "better-auth", name: "better-auth", Steps: BetterAuth },
  { id: "supabase", name: "Supabase", Steps: Supabase },
  { id: "http", name: "HTTP", Steps: Http },
] as const;

export function connectPath(c: PageContext, way: (typeof WAYS)[number]["id"] = "better-auth"): string {
  return withQuery(pagePath(c), { connect: way });
}

/** The choice is in the URL, so that it outlasts the page's refreshes. */
export function Connect({ c }: Props): Html {
  const chosen = WAYS.find(({ id }) => id === c.req.query("connect")) ?? WAYS[0];
  return (
    <div class="stack">
      <div class="row">
        <Switch label="Auth service" links={WAYS.map(({ id, name }) => [name, connectPath(c, id), id === chosen.id])} />
      </div>
      <chosen.Steps c={c} />
    </div>
  );
}
