import type { RuleInput } from "../../model/rules/schema.ts";

export interface Start {
  title: string;
  about: string;
  rule: RuleInput;
  /** The field that is left to fill in. */
  focus?: string;
}

/** The rules that most apps want, by the name in the link to their form. */
export const STARTS: ReadonlyMap<string, Start> = new Map(
  Object.entries({
    domains: {
      title: "Allow only some domains",
      about: "For staff, or for invited customers.",
      rule: { id: "allowed-domains", message: "This email address cannot be used here." },
      focus: "unless.email",
    },
    throwaway: {
      title: "Refuse throw-away addresses",
      about: "Thousands of known domains. Privacy relays pass.",
      rule: { id: "throwaway", if: { disposable: true }, message: "Please use a permanent email address." },
    },
    network: {
      title: "Block a network",
      about: "IP addresses and ranges.",
      rule: { id: "blocked-networks" },
      focus: "if.ip",
    },
    country: {
      title: "Block a country",
      about: "By where the IP address is.",
      rule: { id: "blocked-countries", message: "This service is not available in your country." },
      focus: "if.country",
    },
    flood: {
      title: "Stop a flood of sign-ups",
      about: "Five an hour from each IP address.",
      rule: {
        id: "flood",
        on: ["sign_up"],
        limit: { count: 5, per: "ip", seconds: 3600 },
        message: "Too many sign-ups. Please try again later.",
      },
    },
  } satisfies Record<string, Start>),
);
