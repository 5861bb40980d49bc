/** A message as it would be sent. It is a page of its own, in a frame where no script runs and nothing is loaded. */
import { html, raw } from "hono/html";
import { secureHeaders } from "hono/secure-headers";
import { ServiceError } from "../../model/errors.ts";
import type { MessagePreview } from "../../model/messages/message.ts";
import { findFormat } from "../../wire/formats/index.ts";
import type { PageContext, Pages } from "../context.ts";
import { textOf } from "../request/forms.ts";
import { apiPath, pagePath } from "../request/paths.ts";
import { Card, type Html } from "../ui/blocks.tsx";
import { Field } from "../ui/fields.tsx";
import { ADDED, messageFromForm } from "./form-values.ts";
import { type Kind, labelOf, MAIL } from "./kinds.ts";

const PAGE = "message-preview";
const SAMPLE_SENDER = "Example <auth@example.com>";
const NONE = ["'none'"];

const STYLES = `:root{color-scheme:light dark}
body{margin:0;height:100vh;display:flex;flex-direction:column;font:14px/1.5 system-ui,sans-serif;overflow-wrap:anywhere}
dl{margin:0;padding:10px 12px;display:grid;grid-template-columns:auto 1fr;gap:2px 12px;border-bottom:1px solid #8885}
dt{opacity:.7}dd{margin:0}
iframe{flex:1;min-height:0;width:100%;border:0}
details{border-top:1px solid #8885;max-height:50vh;overflow:auto}summary{padding:8px 12px;cursor:pointer}
p,pre{margin:0;padding:12px;font:inherit;white-space:pre-wrap}`;

export function isPreviewPath(path: string): boolean {
  return new RegExp(`^/admin/apps/[^/]+/${PAGE}$`).test(path);
}

/** A mail needs its inline styles, which the dashboard's own pages forbid. */
export const previewHeaders = secureHeaders({
  contentSecurityPolicy: {
    sandbox: [],
    defaultSrc: NONE,
    styleSrc: ["'unsafe-inline'"],
    imgSrc: ["data:"],
    formAction: NONE,
    baseUri: NONE,
    frameAncestors: ["'self'"],
  },
  xFrameOptions: "SAMEORIGIN",
  strictTransportSecurity: false,
});

/** For inside the message's form, whose values its button sends to the frame. The script presses it after each edit. */
export function Preview({ c, kind, types }: { c: PageContext; kind: Kind; types: string[] }): Html {
  const isMail = kind === MAIL;
  const choices = types.filter((type) => !type.endsWith("*")).map((type) => [type, labelOf(type)] as const);
  const refresh = (
    <button type="submit" id="refresh-preview" formaction={pagePath(c, PAGE)} formtarget={PAGE} formnovalidate>
      Refresh
    </button>
  );
  const about = `From a sample event. ${isMail ? "Pictures from the web are not loaded." : "The chat also draws its own markup."}`;
  return (
    <Card title="Preview" about={about} actions={refresh}>
      <Field
        name="preview"
        label={isMail ? "Mail to show" : "Notice to show"}
        options={[...choices, [ADDED, "The one that is being added"]]}
      />
      <iframe name={PAGE} title="Preview" class={`preview ${kind.name}`} sandbox="" />
    </Card>
  );
}

function Message({ of: { from, reply_to, to, subject, text, html: body } }: { of: MessagePreview }): Html {
  const headers = Object.entries({ From: from, "Reply to": reply_to, To: to, Subject: subject }).filter(
    ([, value]) => value,
  );
  return (
    <>
      {headers.length > 0 && (
        <dl>
          {headers.map(([name, value]) => (
            <>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </>
          ))}
        </dl>
      )}
      {body ? (
        <>
          <iframe title="The mail as HTML" sandbox="" srcdoc={body} />
          <details>
            <summary>As plain text</summary>
            <pre>{text}</pre>
          </details>
        </>
      ) : (
        <pre>{text}</pre>
      )}
    </>
  );
}

function shownType(form: URLSearchParams): string {
  const shown = textOf(form, "preview");
  return shown === ADDED ? textOf(form, ADDED) : shown;
}

async function writePreview(c: PageContext): Promise<Html> {
  const { api, form } = c.var;
  const format = textOf(form, "format");
  const type = shownType(form);
  const { mail, chat } = findFormat(format) ?? {};
  const message = { ...(mail && { from: SAMPLE_SENDER }), ...messageFromForm(form) };
  const preview = await api.call<MessagePreview>("POST", apiPath(c, "messages", "preview"), {
    body: { format, type, message },
  });
  return <Message of={chat ? { text: chat.unescape(preview.text) } : preview} />;
}

async function show(c: PageContext): Promise<Response> {
  const content = await writePreview(c).catch((error: unknown) => {
    if (!(error instanceof ServiceError) || error.status !== 400) throw error;
    const cause = shownType(c.var.form) ? error.message : "Choose the type to add, under “Your own wording”.";
    return <p role="alert">No preview. {cause}</p>;
  });
  const page = (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <title>Preview</title>
        <style>{raw(STYLES)}</style>
      </head>
      <body>{content}</body>
    </html>
  );
  return c.html(html`<!doctype html>${page}`, 200, { "cache-control": "no-store" });
}

export function addMessagePreview(pages: Pages): void {
  pages.post(`/admin/apps/:app/${PAGE}`, show);
}
