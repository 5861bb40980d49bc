import { createHash } from "node:crypto";
import { html, raw } from "hono/html";

export interface Mail {
  id: string;
  receivedAt: Date;
  from: string;
  to: string[];
  subject: string;
  text: string;
  html?: string;
}

type Html = ReturnType<typeof html>;

const RELOAD_ON_NEW_MAIL = `setInterval(async () => {
  const { data } = await fetch("/emails").then((response) => response.json(), () => ({}));
  if (data && (data[0]?.id ?? "") !== document.body.dataset.newest) location.reload();
}, 1000);`;

const STYLE = `
  :root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif; }
  body { max-width: 44rem; margin: 0 auto; padding: 1rem 1.25rem; overflow-wrap: anywhere; }
  h1 { margin: 0; font-size: 1.1rem; }
  h1 + p { margin-top: 0; }
  small, h1 + p { opacity: 0.75; }
  main > details { padding: 0.6rem 0; border-top: 1px solid #8885; }
  summary { cursor: pointer; }
  iframe { box-sizing: border-box; width: 100%; height: 27rem; margin-top: 0.5rem; border: 1px solid #8885; border-radius: 6px; }
  pre { white-space: pre-wrap; }`;

/** A mail's frame inherits this policy, so its remote pictures and fonts are not loaded. */
export const INBOX_POLICY = [
  "default-src 'none'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'",
  `script-src 'sha256-${createHash("sha256").update(RELOAD_ON_NEW_MAIL).digest("base64")}'`,
].join("; ");

function mailBody({ subject, text, html: markup }: Mail): Html {
  if (markup === undefined) return html`<pre>${text}</pre>`;
  const document = `${markup}<base target="_blank">`;
  return html`
    <iframe title="${subject}" sandbox="allow-popups allow-popups-to-escape-sandbox" srcdoc="${document}"></iframe>
    <details><summary>As plain text</summary><pre>${text}</pre></details>`;
}

function mailEntry(mail: Mail, index: number): Html {
  const { subject, to, from, receivedAt } = mail;
  return html`
    <details ${index === 0 ? "open" : ""}>
      <summary><b>${subject}</b><br><small>To ${to.join(", ")}, from ${from}, at ${receivedAt.toLocaleTimeString()}</small></summary>
      ${mailBody(mail)}
    </details>`;
}

export async function inboxPage(mails: Mail[]): Promise<string> {
  const page = await html`<!doctype html>
    <html lang="en">
      <head>
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>Local inbox</title>
        <style>${raw(STYLE)}</style>
      </head>
      <body data-newest="${mails[0]?.id ?? ""}">
        <main>
          <h1>Local inbox</h1>
          <p>Mails stop here. They do not leave this machine.</p>
          ${mails.length > 0 ? mails.map(mailEntry) : html`<p>No mail yet.</p>`}
        </main>
        <script>${raw(RELOAD_ON_NEW_MAIL)}</script>
      </body>
    </html>`;
  return String(page);
}
