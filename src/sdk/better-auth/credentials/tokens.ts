import { isJsonObject, type JsonObject, stringifyJson } from "../../../model/json/json.ts";
import { askThen } from "../asking/ask.ts";
import type { Journal } from "../journal/journal.ts";
import { plain, type SessionRow, sessionOf, type UserRow } from "../payloads.ts";
import { currentPath } from "../request/endpoint.ts";

/** better-auth sets these afterwards, so the service cannot know that a handler which adds one would change it. */
const REGISTERED_CLAIMS = ["iss", "sub", "aud", "exp", "nbf", "iat"];

/** Of no use to anyone, should it get out. */
const EXPIRED = { exp: 1 };

export interface Tokens {
  /**
   * For `jwt({ jwt: { definePayload } })`. Raises `before_token_create`, and gives the claims with what handlers added.
   * The claims to start from are the user's fields, as without it, unless you give your own.
   *
   * @example
   * jwt({ jwt: { definePayload: (signedIn) => hooks.definePayload(signedIn, { email: signedIn.user.email }) } })
   */
  definePayload(
    signedIn: { user: { id?: string }; session: { id?: string } },
    claims?: object,
  ): Promise<Record<string, unknown>>;
}

function withAdded(claims: JsonObject, mutations: JsonObject): JsonObject {
  if (!isJsonObject(mutations.claims)) return claims;
  const added = Object.entries(mutations.claims).filter(([name]) => !Object.hasOwn(claims, name));
  const [taken] = added.find(([name]) => REGISTERED_CLAIMS.includes(name)) ?? [];
  if (taken) throw new Error(`A handler set the claim ${taken}, which is better-auth's to set.`);
  const exact = stringifyJson(Object.fromEntries(added));
  const rounded: JsonObject = JSON.parse(exact);
  if (stringifyJson(plain(rounded)) !== stringifyJson(plain(Object.fromEntries(added)))) {
    throw new Error("A handler set a claim with an integer that better-auth would round. Send that as a string.");
  }
  return { ...claims, ...rounded };
}

export function createTokens(currentJournal: () => Promise<Journal>): Tokens {
  return {
    async definePayload({ user, session }, own = user) {
      const journal = await currentJournal();
      const claims = plain(own) as JsonObject;
      const payload = { user: journal.userOf(user as UserRow), session: sessionOf(session as SessionRow), claims };
      try {
        const question = { type: "before_token_create", payload } as const;
        return (await askThen(journal, question, (mutations) => withAdded(claims, mutations))) ?? claims;
      } catch (refusal) {
        if (currentPath() !== "/get-session") throw refusal;
        // There the token is only an extra header. Failing the answer would sign everyone out during an outage.
        journal.refusal = undefined;
        journal.withholdsToken = true;
        return EXPIRED;
      }
    },
  };
}
