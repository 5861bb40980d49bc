/** The look of the default mails, in HTML and in text. */
import type { Template } from "../model/messages/message.ts";

/** Each text is Liquid without HTML, and is used for both parts of the mail. */
export interface MailWording {
  subject: string;
  heading: string;
  /** Why the person gets this mail. */
  intro: string;
  /** A button, shown if the payload has the field. */
  link?: { field: string; label: string };
  /** Whether `payload.one_time_code` is shown, if it is there. */
  showsCode?: true;
  /** What to do if the person did not ask for this. */
  footer: string;
}

export interface DefaultTemplate extends Template {
  /** The mail is of no use unless the payload has one of these fields. */
  needsOneOf?: string[];
}

const CODE_FIELD = "one_time_code";
const FONT = "-apple-system,BlinkMacSystemFont,'Segoe UI',Roboto,Helvetica,Arial,sans-serif";
const SMALL = "font-size:14px;line-height:21px;color:#59616e";

/** Mail clients that drop this block show the inline styles, which are the light theme. */
const STYLES = `:root{color-scheme:light dark}
@media (max-width:480px){.card{padding:24px 20px!important}.button{display:block!important}}
@media (prefers-color-scheme:dark){
.page{background:#111317!important}
.card{background:#1c1f25!important;border-color:#343944!important;color:#e8eaee!important}
.code{background:#2a2e37!important}
.small{color:#a6adba!important}
.url{color:#9db8ff!important}
}`;

/** Liquid that picks a text by the value of one of the payload's fields. */
export function byField(field: string, texts: Record<string, string>, otherwise: string): string {
  const cases = Object.entries(texts).map(([value, text]) => `{% when '${value}' %}${text}`);
  return `{% case payload.${field} %}${cases.join("")}{% else %}${otherwise}{% endcase %}`;
}

function ifGiven(field: string, then: string): string {
  return `{% if payload.${field} != blank %}${then}{% endif %}`;
}

function codeIntro({ link }: MailWording): string {
  return link ? `{% if payload.${link.field} != blank %}Or enter{% else %}Enter{% endif %} this code:` : "";
}

function textOf(wording: MailWording): string {
  const { heading, intro, link, showsCode, footer } = wording;
  const button = link ? ifGiven(link.field, `${link.label}:\n{{ payload.${link.field} }}\n\n`) : "";
  const code = showsCode
    ? ifGiven(CODE_FIELD, `${codeIntro(wording)}\n{{ payload.${CODE_FIELD} }}\n\n`.trimStart())
    : "";
  return `${heading}\n\n${intro}\n\n${button}${code}${footer}\n\n{{ product }}\n`;
}

function htmlOf(wording: MailWording): string {
  const { subject, heading, intro, link, showsCode, footer } = wording;
  const url = link && `{{ payload.${link.field} }}`;
  const withLink = (html: string): string => (link ? ifGiven(link.field, html) : "");
  const button = withLink(
    `<p style="margin:0 0 24px"><a class="button" href="${url}" style="display:inline-block;padding:13px 24px;border-radius:8px;background:#2456d6;color:#ffffff;font-weight:600;text-align:center;text-decoration:none">${link?.label}</a></p>`,
  );
  const spelledOut = withLink(
    `<p class="small" style="margin:0 0 16px;${SMALL}">If the button does not work, copy this link into your browser:<br><a class="url" href="${url}" style="color:#2456d6;word-break:break-all">${url}</a></p>`,
  );
  const code = `${link ? `<p style="margin:0 0 8px">${codeIntro(wording)}</p>` : ""}<p class="code" style="margin:0 0 24px;padding:16px 8px;border-radius:8px;background:#f0f2f5;font:600 28px/36px ui-monospace,Menlo,Consolas,monospace;letter-spacing:4px;text-align:center;word-break:break-all">{{ payload.${CODE_FIELD} }}</p>`;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>${subject}</title>
<style>
${STYLES}
</style>
</head>
<body class="page" style="margin:0;padding:0;background:#f4f5f7">
<table class="page" role="presentation" width="100%" cellpadding="0" cellspacing="0" style="background:#f4f5f7"><tr><td align="center" style="padding:24px 12px">
<table role="presentation" width="100%" cellpadding="0" cellspacing="0" style="max-width:520px;table-layout:fixed"><tr>
<td class="card" style="padding:32px;border:1px solid #e0e3e8;border-radius:12px;background:#ffffff;color:#1b1e24;font:16px/24px ${FONT};text-align:left;overflow-wrap:break-word">
<p class="small" style="margin:0 0 8px;${SMALL};font-weight:600">{{ product }}</p>
<h1 style="margin:0 0 16px;font-size:24px;line-height:30px">${heading}</h1>
<p style="margin:0 0 24px">${intro}</p>
${button}
${showsCode ? ifGiven(CODE_FIELD, code) : ""}
${spelledOut}
<p class="small" style="margin:0;${SMALL}">${footer}</p>
</td>
</tr></table>
</td></tr></table>
</body>
</html>
`;
}

export function layOutMail(wording: MailWording): DefaultTemplate {
  const fields = [...(wording.link ? [wording.link.field] : []), ...(wording.showsCode ? [CODE_FIELD] : [])];
  const template = { subject: wording.subject, text: textOf(wording), html: htmlOf(wording) };
  return fields.length > 0 ? { ...template, needsOneOf: fields } : template;
}
