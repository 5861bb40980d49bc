/** What the page after a POST says. It travels in cookies: in the URL, any link could make the page say anything. */
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import type { PageContext } from "../context.ts";
import { COOKIE } from "./session.ts";

const NOTICE_COOKIE = "authhooks_notice";
const WARNINGS_COOKIE = "authhooks_warnings";
/** A browser drops a cookie of over 4,096 bytes. */
const MAX_ESCAPED_LENGTH = 3800;

function fitted(text: string): string {
  const whole = text.toWellFormed();
  if (encodeURIComponent(whole).length <= MAX_ESCAPED_LENGTH) return whole;
  return fitted(`${whole.slice(0, Math.floor(whole.length * 0.9))}…`);
}

export function redirectWithNotice(c: PageContext, path: string, notice: string, warnings: string[] = []): Response {
  const options = { ...COOKIE, maxAge: 60 };
  setCookie(c, NOTICE_COOKIE, fitted(notice), options);
  if (warnings.length > 0) setCookie(c, WARNINGS_COOKIE, fitted(warnings.join("\n")), options);
  return c.redirect(path, 303);
}

function take(c: PageContext, name: string): string | undefined {
  const text = getCookie(c, name, "host");
  if (text) deleteCookie(c, name, COOKIE);
  return text;
}

export function takeNotices(c: PageContext): { notice?: string; warnings?: string[] } {
  // A page that refreshes itself in the background would swallow them unseen.
  if (c.req.header("sec-fetch-dest") === "empty") return {};
  return { notice: take(c, NOTICE_COOKIE), warnings: take(c, WARNINGS_COOKIE)?.split("\n") };
}
