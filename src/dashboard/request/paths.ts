import { ServiceError } from "../../model/errors.ts";
import { type PageContext, param, type Query } from "../context.ts";

/** Leaves out what is empty, as an untouched field of a form is. */
export function withQuery(path: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  const search = new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)]));
  return given.length > 0 ? `${path}?${search}` : path;
}

function below(root: string, parts: (string | number)[]): string {
  return [root, ...parts.map(encodeURIComponent)].join("/");
}

export function appPage(app: string, ...parts: (string | number)[]): string {
  return below("/admin/apps", [app, ...parts]);
}

/** A page of the app that the request is about. */
export function pagePath(c: PageContext, ...parts: (string | number)[]): string {
  return appPage(param(c, "app"), ...parts);
}

/** An API route of the app that the request is about. */
export function apiPath(c: PageContext, ...parts: (string | number)[]): string {
  // A URL cannot hold these as a segment: `users/..` would be the app itself.
  if (parts.some((part) => /^\.{0,2}$/.test(String(part)))) {
    throw new ServiceError("InvalidInput", "An id that is empty, . or .. cannot be addressed.");
  }
  return below("/v1/apps", [param(c, "app"), ...parts]);
}
