/** Reads AUTHHOOKS_URL. */
import { CommandError } from "./errors.ts";
import { warn } from "./terminal.ts";

const EXAMPLE = "such as https://authhooks.example.workers.dev";
/** People paste the address of the dashboard or of a route. What stands before it is where the service is mounted. */
const OWN_PAGE = /\/(?:admin(?:\/(?:apps|login)(?:\/.*)?)?|v1(?:\/apps(?:\/.*)?)?|health|openapi\.json)$/;

/** The address that `/v1/…` is appended to, with the path under which a proxy may serve the service. */
export function serviceAddress(text: string | undefined): string {
  if (!text?.trim()) throw new CommandError(`Set AUTHHOOKS_URL to the service's address, ${EXAMPLE}.`);
  const url = /^\s*https?:\/\//i.test(text) ? URL.parse(text) : null;
  if (!url) throw new CommandError(`The service's address (AUTHHOOKS_URL) must be a full URL, ${EXAMPLE}.`);
  if (url.username || url.password) warn("The user name and password in AUTHHOOKS_URL are not sent.");
  if (url.search) warn("The query in AUTHHOOKS_URL, after the ?, is not sent.");
  return url.origin + url.pathname.replace(/\/+$/, "").replace(OWN_PAGE, "");
}
