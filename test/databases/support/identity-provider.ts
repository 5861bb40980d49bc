/** A company's identity provider: OIDC on loopback, and SAML with really signed responses. */
import { execFileSync } from "node:child_process";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import samlify from "samlify";
import { ORIGIN } from "../../sdk/better-auth/support/site.ts";
import { listenOnLoopback } from "../../support/harness.ts";

const ENTITY = "https://idp.test";
const binding = (name) => `urn:oasis:names:tc:SAML:2.0:bindings:HTTP-${name}`;

/** Both the code and the access token are the email address of the person who signed in. */
const server = createServer(async (request, response) => {
  const code = new URLSearchParams(await text(request)).get("code");
  const email = request.headers.authorization.replace("Bearer ", "");
  response.setHeader("content-type", "application/json");
  response.end(JSON.stringify(code ? { access_token: code } : { sub: email, email, name: "Ada" }));
}).unref();

export const OIDC_ORIGIN = `http://127.0.0.1:${await listenOnLoopback(server)}`;

const oidc = {
  config: () => ({
    oidcConfig: JSON.stringify({
      clientId: "shop",
      clientSecret: "secret",
      authorizationEndpoint: `${OIDC_ORIGIN}/authorize`,
      tokenEndpoint: `${OIDC_ORIGIN}/token`,
      userInfoEndpoint: `${OIDC_ORIGIN}/userinfo`,
      jwksEndpoint: `${OIDC_ORIGIN}/jwks`,
    }),
  }),
  /** Gives the arguments of the browser's request back to the site. */
  answer({ searchParams }, _, email) {
    const query = new URLSearchParams({ code: email, state: searchParams.get("state") });
    return [`${searchParams.get("redirect_uri")}?${query}`];
  },
};

const newCertificate = "req -x509 -newkey rsa:2048 -nodes -subj /CN=idp.test -keyout -".split(" ");
const pems = execFileSync("openssl", newCertificate, { encoding: "utf8", stdio: "pipe" });
const [privateKey, signingCert] = pems.match(/-----BEGIN[\s\S]+?-----END [A-Z ]+-----/g);
const samlProvider = samlify.IdentityProvider({
  entityID: ENTITY,
  privateKey,
  signingCert,
  singleSignOnService: [{ Binding: binding("Redirect"), Location: `${ENTITY}/login` }],
  singleLogoutService: [{ Binding: binding("Redirect"), Location: `${ENTITY}/logout` }],
});

const saml = {
  config: () => ({
    samlConfig: JSON.stringify({ issuer: ORIGIN, idpMetadata: { metadata: samlProvider.getMetadata() } }),
  }),
  async answer(url, providerId, email) {
    const Location = `${ORIGIN}/api/auth/sso/saml2/sp/acs/${providerId}`;
    const site = samlify.ServiceProvider({
      entityID: ORIGIN,
      assertionConsumerService: [{ Binding: binding("POST"), Location }],
    });
    const [, id] = / ID="([^"]+)"/.exec(samlify.Utility.inflateString(url.searchParams.get("SAMLRequest")));
    const { context } = await samlProvider.createLoginResponse(site, { extract: { request: { id } } }, "post", {
      email,
    });
    return [Location, { SAMLResponse: context, RelayState: url.searchParams.get("RelayState") }];
  },
};

export const PROTOCOLS = { oidc, saml };
