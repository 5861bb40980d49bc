import { user } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";

export const identityWith = (email, id = "i1") => ({ id, type: "email", claims: { email } });

export function signUp(app, email, context) {
  return app.before("before_user_create", { user: user("u1", { email }), identities: [identityWith(email)] }, context);
}

/** "allowed", the denial's reason, or the error's. */
export function verdictOf(result) {
  return result.ok ? "allowed" : (result.error.info?.reasons?.[0].reason ?? result.error.reason);
}

/** The app's decisions, oldest first, once there are this many. */
export function decisionsOf(app, count, query = "") {
  return eventually(async () => {
    const { decisions } = (await app.api("GET", `/decisions?${query}`)).body;
    return decisions.length >= count && decisions.reverse();
  }, `${count} decisions`);
}

export const statsOf = async (app) => (await app.api("GET", "/stats")).body;
